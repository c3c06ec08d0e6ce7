"""Who hears whom, and what they come to believe.

What makes ``links``, the ``graph`` and its percolation, the ``witness`` of its robustness, and the
``placement`` of a robust swarm. The ``exchange`` runs rounds of ``consensus``: messages and
``attacks`` go over a lossy ``radio`` into an ``inbox``, which a rule reads: ``wmsr`` or ``bounds``.
"""
