"""Who hears whom, and what they come to believe.

The ``graph`` and its percolation, the ``witness`` of its robustness, ``consensus`` and ``attacks``.
"""
