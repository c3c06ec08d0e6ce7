"""The QP behind the shields.

``constraint_data`` finds the near limits, by their ``geometry``, and ``constraints`` builds the
``problem``. ``active_set`` (with ``factor`` and ``groups``) or ``solvers`` (through ``backends``)
solves it, and ``verify`` checks the answer. ``limits`` has their numbers.
"""
