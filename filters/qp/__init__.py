"""The QP behind the shields.

``survey`` finds the near limits, by their ``geometry``, and ``rows`` builds the ``problem``.
``active_set`` (with ``factor`` and ``groups``) or ``solvers`` (through ``backends``) solves it, and
``verify`` checks the answer. ``limits`` has their numbers.
"""
