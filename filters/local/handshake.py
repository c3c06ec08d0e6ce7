"""How both ends of a link come to keep it.

1. A child keeps a link from the moment it asks for it. The step of the request is its *serial*.
2. The other keeps it from the moment it hears the request, until it hears a newer beacon without
   it, and *echoes* the serial.
3. When that echo arrives with a stamp above the child's, the other is a parent.

Until a follower has a stamp, all robots keep the links that they had with it when it started.
A link that has grown too long is kept while the other end still wants it; its constraints win it
back.
"""

from typing import Annotated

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
    forget,
    new_link,
)
from robust_swarm_env.filters.onboard.reporting import Outcome

from .beacon import ANSWERED, MOST_ECHOES, Beacon
from .settings import Settings

_NO_BEACON = -1
# It counts the robots that it has dropped up to here, which is above any F that a beacon allows.
_MOST_DROPPED = 6


class LocalRobot(Node, Outcome):
    """One robot's memory, and its work in the running step."""

    sensed: int  # its first this many Neighbor records are in use
    has_begun: bool
    # The robots that it has dropped for their silence, and has not heard since.
    dropped: Annotated[Ints, ("<i4", _MOST_DROPPED)]
    dropped_count: int
    is_cut_off: bool  # it keeps links to silent robots, which it may not drop
    is_short: bool  # it lacks parents
    is_leaving: bool  # it may be about to break the link to a dropped robot that needs it
    home: StoredVec  # where it last saw the robots that it could rejoin


class Neighbor(Link):
    """What a robot knows of one that it senses."""

    awaits_echo: bool
    is_joining: bool  # linked with us at the start, and not yet known to have parents
    is_kept: bool
    holds: bool  # the link exists, though perhaps beyond the limits tightened for tracking
    is_abandoned: bool  # it needed the link when we dropped it
    newest: int  # the step of its newest beacon
    heard: int  # our step when that came
    missed: int  # the steps since then in which the radio worked
    asks: int  # the serial of its request to us, or NOT_ASKED
    index: Int32
    place: Int32  # its row among the positions


ROBOT, NEIGHBOR = dtype_of(LocalRobot), dtype_of(Neighbor)


@helper
def track(
    robot: LocalRobot, known: Array, spare: Array, indices: Ints, places: Ints, leaders: int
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
def _meet(robot: LocalRobot, other: Neighbor, index: int, leaders: int) -> None:
    new_link(other, index < leaders)
    other.index = index
    other.newest = _NO_BEACON
    other.heard = robot.clock
    other.asks = NOT_ASKED
    other.awaits_echo = False
    other.is_abandoned = False
    other.is_joining = not robot.has_begun and index >= leaders


@inline
def hear(robot: LocalRobot, other: Neighbor, beacon: Beacon) -> None:
    """Take in a neighbour's beacon, if it is its newest."""
    if beacon.step <= other.newest:
        return
    # A robot that had a stamp, and now has none, has restarted.
    had_stamp = other.stamp != NO_STAMP
    other.is_joining = beacon.stamp == NO_STAMP and (
        other.is_joining or other.is_abandoned or had_stamp
    )
    other.newest = beacon.step
    other.heard = robot.clock
    other.stamp = beacon.stamp
    other.asks = NOT_ASKED
    other.is_abandoned = False
    for k in range(robot.dropped_count):
        if robot.dropped[k] == other.index:
            robot.dropped_count -= 1
            robot.dropped[k] = robot.dropped[robot.dropped_count]
            break
    for k in range(beacon.request_count):
        request = beacon.requests[k]
        if request.to % ANSWERED == robot.index:
            other.asks = request.serial
            other.awaits_echo = request.to < ANSWERED
    for k in range(0 if other.asked == NOT_ASKED else beacon.echo_count):
        echo = beacon.echoes[k]
        if echo.to == robot.index and echo.serial == other.asked:
            confirm(robot, other)


@inline
def is_tied(other: Neighbor) -> bool:
    """Return whether either end wants the link kept."""
    return (other.asked != NOT_ASKED) | (other.asks != NOT_ASKED) | other.is_joining


@helper
def settle_links(robot: LocalRobot, sensed: Array, settings: Settings) -> None:
    """Given each link's rank, choose the parents, and mark the links to keep."""
    _run_leases(robot, sensed, settings)
    for other in sensed:
        is_in_reach = other.rank < settings.parents.comm_range
        has_lapsed = other.missed > settings.lease
        other.is_usable = is_in_reach and not has_lapsed
        other.is_joining &= is_in_reach or robot.has_begun
        if not other.holds and _silence(robot, other) > 0:
            # It has let go of the link, in a beacon that we missed.
            other.asks = NOT_ASKED
            other.is_joining = False
        if has_lapsed and is_tied(other):
            _drop(robot, other)
    choose_parents(robot, sensed, settings.parents)
    robot.has_begun = True
    robot.is_cut_off = False
    for other in sensed:
        other.is_kept = is_tied(other)
        robot.is_cut_off |= other.is_kept and _silence(robot, other) > settings.lease


@inline
def _silence(robot: LocalRobot, other: Neighbor) -> int:
    return robot.clock - other.heard


@inline
def is_overdue(robot: LocalRobot, other: Neighbor, lease: int) -> bool:
    """Return whether a neighbour is well on its way to being dropped."""
    return 2 * _silence(robot, other) > lease


@inline
def _run_leases(robot: LocalRobot, sensed: Array, settings: Settings) -> None:
    """A lease runs only in steps in which some beacon comes, and begins anew after a blackout."""
    is_blackout = _is_blackout(robot, sensed, settings)
    hears_any = False
    for other in sensed:
        hears_any |= _silence(robot, other) == 0
    for other in sensed:
        other.missed = (
            0 if is_blackout or _silence(robot, other) == 0 else other.missed + int(hears_any)
        )


@inline
def _is_blackout(robot: LocalRobot, sensed: Array, settings: Settings) -> bool:
    """If more than F in reach are overdue, or all, the fault is the radio's and not theirs."""
    overdue = heard = 0
    for other in sensed:
        if not is_overdue(robot, other, settings.lease):
            heard += 1
        elif other.rank < settings.parents.comm_range or is_tied(other):
            overdue += 1
    return overdue > settings.parents.liars or heard == 0


@inline
def _drop(robot: LocalRobot, other: Neighbor) -> None:
    other.is_abandoned = other.asks != NOT_ASKED or other.is_joining
    other.asks = NOT_ASKED
    other.is_joining = False
    forget(other)
    if robot.dropped_count < _MOST_DROPPED:
        robot.dropped[robot.dropped_count] = other.index
        robot.dropped_count += 1


@helper
def announce(robot: LocalRobot, known: Array, beacon: Beacon) -> None:
    """Write all of this step's beacon but the transfers."""
    requests = echoes = 0
    for other in known[: robot.sensed]:
        if other.asked != NOT_ASKED:
            request = beacon.requests[requests]
            request.to = other.index + ANSWERED if other.is_parent else other.index
            request.serial = other.asked
            requests += 1
        if other.asks != NOT_ASKED and other.awaits_echo and echoes < MOST_ECHOES:
            echo = beacon.echoes[echoes]
            echo.to = other.index
            echo.serial = other.asks
            echoes += 1
    beacon.sender = robot.index
    beacon.step = robot.clock
    beacon.stamp = robot.stamp
    beacon.request_count = requests
    beacon.echo_count = echoes
