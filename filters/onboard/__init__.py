"""What any shield on a robot needs, whatever its protocol.

It chooses its ``parents``, writes its own ``constraints``, solves its small QP by ``projection``,
and puts beacons on the ``wire``; ``timing`` has its lease. In the simulator it is one of a
``swarm``, with ``faults`` and ``reporting``.
"""
