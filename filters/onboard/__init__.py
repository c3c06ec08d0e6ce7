"""What any shield on a robot needs, whatever its protocol.

It chooses its ``parents``, solves its own small QP by ``projection``, and puts beacons on the
``wire``.
"""
