"""The shield on each robot, which needs no central computer.

A robot keeps links to r ``parents``, takes its ``shares`` of the rows, and finds its own
``projection``; ``control`` is that step. ``beacon`` has what it broadcasts. ``robot`` runs it for
one robot, and ``swarm`` for whole batches with a simulated radio. ``docs/local.md`` has the proof.
"""
