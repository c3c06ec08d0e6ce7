"""Robots in space.

The ``state`` of a batch, the ``dynamics``, distances from ``obstacles`` and their random
``layouts``, the searches for near obstacles (``ground``) and ``neighbors``, ``regions``,
``routes``, and the headings that lead to ``hazards``.
"""
