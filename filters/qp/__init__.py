"""The QP behind the shields.

``survey`` finds the near limits, ``rows`` builds the QP, ``active_set`` or ``solvers`` (through
``backends``) solves it, and ``verify`` checks the answer. ``limits`` has their numbers.
"""
