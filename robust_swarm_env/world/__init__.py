"""Robots in space.

The ``state`` of a batch, the ``dynamics``, distances from ``obstacles`` and their random
``layouts``, the searches for near obstacles (``obstacle_index``) and ``neighbors``, ``regions``,
``routes``, and the headings that lead to ``hazards``.
"""
