"""What a robot broadcasts. The records are laid out as they are sent: this is version 2.

Version 3 adds the message of a consensus rule that sends more than its value.

Places are points of a fine lattice, given from the sender's own point, its *anchor*. So both robots
of a pair get the same contract to the last bit, however far from the origin they are.
"""

from typing import Annotated

import numpy as np

from robust_swarm_env._support.records import Int32, UInt8, UInt16, UInt32, dtype_of
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env.filters.onboard.wire import Wire

VERSION = 2
MOST_ROBOTS = 32
MOST_VALUES = 8
LONG_VERSION = 3
LONGEST_MESSAGE = 2 * MOST_VALUES + 1
# The lattice has this many points to the range, and a velocity this many units to max_speed.
LATTICE, TOP_SPEED_UNITS = 8192, 30_000
# The first coordinate of the ends of a link, in a proposal to keep none.
NO_LINK = -(2**15)


class Entry:
    """What the sender says to one other robot.

    Its entry for itself has other contents. ``serial`` is the set of robots that it has long waited
    for, and ``heard`` is 1 while it cannot start although others have. In a swarm that can drop
    robots, ``ends`` has the trims of its box, and ``level`` is 1 while it wants to stay put.
    """

    boot: UInt32  # the low bits of that robot's boot number, as the sender knows it
    heard: UInt32  # the count of its newest beacon that the sender has heard
    bases: Annotated[
        Ints, ("<u4", 2)
    ]  # by chain: the serial of the sender's base, if it is that robot's
    serial: UInt32  # of the sender's newest proposal, which follows
    axis: Annotated[Ints, ("i1", 3)]  # the plane's normal, toward the sender
    level: Int32  # axis . (a point of the plane - anchor)
    ends: Annotated[Ints, ("<i2", (2, 3))]  # of the link, less the anchor


class Beacon:
    version: UInt8
    sender: UInt8
    robots: UInt8
    mark: int  # of the swarm's limits, its obstacles and its run
    boot: int  # rises with each start of the sender
    count: UInt32  # rises with each beacon
    anchor: Annotated[Ints, ("<i8", 3)]  # where its twin is at the end of this step
    velocity: Annotated[Ints, ("<i2", 3)]
    stamp: Int32
    # Sets of robots, with the bit 2^i for robot i.
    silent: UInt32
    out: UInt32
    # The rest serves the task, once it has begun.
    age: UInt32  # its steps so far, from 1
    leg: UInt16  # the goals that have been reached
    centre: Annotated[Ints, ("<i4", 3)]  # of the swarm's start, less the anchor
    value: Annotated[Floats, ("<f4", MOST_VALUES)]
    entries: Annotated[Array, (dtype_of(Entry, packed=True), MOST_ROBOTS)]


BEACON = dtype_of(Beacon, packed=True)


def wire_of(key: bytes | None) -> Wire:
    return Wire(BEACON, {"entries": "robots"}, key=key)


def long_wire_of(key: bytes | None) -> Wire:
    """Return that of version 3. The message's size ends the header, and the message all."""
    *header, entries = ((name, BEACON[name]) for name in BEACON.names or ())
    fields = [*header, ("size", "u1"), entries, ("message", "<f8", LONGEST_MESSAGE)]
    return Wire(np.dtype(fields), {"entries": "robots", "message": "size"}, key=key)
