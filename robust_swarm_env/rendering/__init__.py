"""Pictures of a world.

``picture`` puts a ``panel`` of the ``viewport`` over a ``legend``, with the ``symbols`` and
``palette`` that they share, and ``window`` shows it. All load only when drawing.
"""
