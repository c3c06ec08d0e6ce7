"""Robots in space.

The ``state`` of a batch, the ``dynamics``, the ``obstacles`` and their random ``layouts``, the
search for ``neighbors``, and the headings that lead to ``hazards``.
"""

from robust_swarm_env._moved import forward

forward(__name__)
