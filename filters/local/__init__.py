"""The shield for robots that sense each other and step in unison.

A robot agrees on links with its parents by a ``handshake``, takes its ``shares`` of the
constraints, and exchanges ``slack_transfers``; ``control`` is that step. ``beacon`` has what it
broadcasts. ``robot`` runs it for one robot, and ``swarm`` for whole batches, in ``lockstep``.
``docs/local.md`` has the proof.
"""
