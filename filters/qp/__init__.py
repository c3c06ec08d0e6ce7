"""The QP behind the shields.

``survey`` finds the near limits, ``rows`` builds the QP, ``active_set`` or ``solvers`` solves it,
and ``verify`` checks the answer. ``limits`` has the numbers that they share.
"""
