"""The shield for robots that sense nothing, share no clock, and hear each other late or never.

Each pair agrees on ``contracts``, whose ``shapes`` are a plane and a ball. A ``leash`` keeps a
robot near where it was last heard, which makes ``dropping`` it safe; the rest ``keep_out`` of its
box, by a ``detour``, and back out of ``jams``. ``control`` is a robot's step, on its ``memory``,
and ``beacon`` what it broadcasts. ``pilot`` runs that on one robot, with its ``mission`` (with its
``start``, ``agreement`` and ``mailbox``), and ``swarm`` for batches over a simulated ``network``.
"""
