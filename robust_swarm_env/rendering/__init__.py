"""Pictures of a world.

``picture`` puts a ``panel`` of the ``viewport`` over a ``legend``, with the ``symbols`` and
``palette`` that they share, and ``window`` shows it. ``marked`` gets a task's markers. All load
only when drawing.
"""
