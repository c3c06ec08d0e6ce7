"""How both ends of a link come to keep it.

1. A child keeps a link from the moment it asks for it. The step of the request is its *serial*.
2. The other keeps it from the moment it hears the request, until it hears a newer beacon without
   it, and *echoes* the serial.
3. When that echo arrives with a stamp above the child's, the other is a parent.

Until a follower has a stamp, all robots keep the links that they had with it at the start.
"""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.records import Int32, StoredVec, dtype_of
from robust_swarm_env._support.types import Array, Ints
from robust_swarm_env.filters.onboard.parents import (
    NO_STAMP,
    NOT_ASKED,
    Link,
    Node,
    choose_parents,
    confirm,
    new_link,
)

from .beacon import ANSWERED, MOST_ECHOES, Beacon
from .settings import Settings

_NO_BEACON = -1


class Robot(Node):
    """One robot's memory, and its work in the running step."""

    sensed: int  # its first so many Neighbor records are in use
    rows: int
    status: int
    target: StoredVec
    w: StoredVec
    # The least room that it has found to each kind of limit.
    spare_range: float
    robot_gap: float
    obstacle_gap: float


class Neighbor(Link):
    """What a robot knows of one that it senses."""

    awaits_echo: bool
    is_joining: bool  # linked with us at the start, and not yet known to have parents
    is_kept: bool
    newest: int  # the step of its newest beacon
    heard: int  # our step when that came
    asks: int  # the serial of its request to us, or NOT_ASKED
    index: Int32
    place: Int32  # its row among the positions


ROBOT, NEIGHBOR = dtype_of(Robot), dtype_of(Neighbor)


@helper
def track(
    robot: Robot, known: Array, spare: Array, indices: Ints, places: Ints, leaders: int
) -> None:
    """Make ``known`` list the robots at ``places``, which are in rising order of their index.

    What it knew of each is carried over. ``spare`` is scratch space.
    """
    old = 0
    while old < min(robot.sensed, len(places)) and known[old].index == indices[places[old]]:
        known[old].place = places[old]
        old += 1
    for k in range(old, robot.sensed):
        spare[k] = known[k]
    for k in range(old, len(places)):
        index = indices[places[k]]
        while old < robot.sensed and spare[old].index < index:
            old += 1
        if old < robot.sensed and spare[old].index == index:
            known[k] = spare[old]
        else:
            _meet(robot, known[k], index, leaders)
        known[k].place = places[k]
    robot.sensed = len(places)


@inline
def _meet(robot: Robot, other: Neighbor, index: int, leaders: int) -> None:
    new_link(other, index < leaders)
    other.index, other.newest, other.heard = index, _NO_BEACON, robot.clock
    other.asks, other.awaits_echo = NOT_ASKED, False
    other.is_joining = robot.clock == 0 and index >= leaders


@inline
def hear(robot: Robot, other: Neighbor, beacon: Beacon) -> None:
    """Take in a neighbour's beacon, if it is its newest."""
    if beacon.step <= other.newest:
        return
    other.newest, other.heard, other.stamp = beacon.step, robot.clock, beacon.stamp
    other.is_joining &= beacon.stamp == NO_STAMP
    other.asks = NOT_ASKED
    for k in range(beacon.request_count):
        request = beacon.requests[k]
        if request.to % ANSWERED == robot.index:
            other.asks, other.awaits_echo = request.serial, request.to < ANSWERED
    for k in range(0 if other.asked == NOT_ASKED else beacon.echo_count):
        echo = beacon.echoes[k]
        if echo.to == robot.index and echo.serial == other.asked:
            confirm(robot, other)


@inline
def is_tied(other: Neighbor) -> bool:
    """Return whether either end wants the link kept."""
    return (other.asked != NOT_ASKED) | (other.asks != NOT_ASKED) | other.is_joining


@helper
def settle_links(robot: Robot, sensed: Array, settings: Settings) -> None:
    """Given each link's rank, choose the parents, and mark the links to keep."""
    for other in sensed:
        is_heard = robot.clock - other.heard <= settings.lease
        other.is_usable = is_heard and other.rank < settings.parents.comm_range
        if not other.is_usable:
            other.asks, other.is_joining = NOT_ASKED, False
    choose_parents(robot, sensed, settings.parents)
    for other in sensed:
        other.is_kept = is_tied(other)


@helper
def announce(robot: Robot, known: Array, beacon: Beacon) -> None:
    """Write all of this step's beacon but the gifts."""
    requests = echoes = 0
    for other in known[: robot.sensed]:
        if other.asked != NOT_ASKED:
            request = beacon.requests[requests]
            request.to, request.serial = other.index + ANSWERED * other.is_parent, other.asked
            requests += 1
        if other.asks != NOT_ASKED and other.awaits_echo and echoes < MOST_ECHOES:
            echo = beacon.echoes[echoes]
            echo.to, echo.serial = other.index, other.asks
            echoes += 1
    beacon.sender, beacon.step, beacon.stamp = robot.index, robot.clock, robot.stamp
    beacon.request_count, beacon.echo_count = requests, echoes
