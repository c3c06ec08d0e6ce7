"""Who hears whom, and what they come to believe.

What makes ``links``, the ``graph`` and its percolation, the ``witness`` of its robustness, the
``placement`` of a robust swarm, the lossy ``radio``, ``consensus`` and ``attacks``.
"""
