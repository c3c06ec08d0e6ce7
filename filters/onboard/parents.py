"""The protocol by which each follower keeps r parents, and both ends keep those links.

A robot keeps a link from the moment it asks for it, and counts it once the other end echoes the
request. A parent's *stamp* is always above its child's, so there is no cycle. Stamps never fall, so
an old beacon errs on the safe side.
"""

import numpy as np

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array, Ints
from robust_swarm_env.filters.local.beacon import (
    ECHO_COUNT,
    ECHOED,
    ECHOES,
    MOST_ECHOES,
    NO_STAMP,
    SENDER,
    STAMP,
    STEP,
    WANT_COUNT,
    WANTS,
)
from robust_swarm_env.filters.local.settings import SPARE_WANTS, Protocol

# What a robot knows of one that it senses. A serial is the step of a request, or -1 for none.
NEIGHBOR = np.dtype(
    [
        ("rank", np.float64),  # the link's ``link_rank`` now
        ("newest", np.int64),  # the step of its newest beacon
        ("heard", np.int64),  # our step when that came
        ("stamp", np.int64),
        ("asked", np.int64),  # the serial of our request to it
        ("asks", np.int64),  # the serial of its request to us
        ("passed_over", np.int64),  # until this step, for not answering
        ("index", np.int32),
        ("place", np.int32),  # its row among the positions
        ("parent", np.bool_),
        ("awaits_echo", np.bool_),
        ("joining", np.bool_),  # linked with us at the start, and not yet known to have parents
        ("chosen", np.bool_),
        ("kept", np.bool_),
    ],
    align=True,
)
# A robot's own state is a row of these.
INDEX, CLOCK, OWN_STAMP, COUNT, PARENTS = range(5)
OWN_SIZE = 5

# A stamp counts in these parts of a step.
_TICKS = 4
_LAST_STAMP = 2**31 - 1
# A link must be shorter by this share of the range to replace one that is wanted.
_HYSTERESIS = 0.05


@helper
def track(own: Ints, known: Array, spare: Array, indices: Ints, places: Ints, c: Protocol) -> None:
    """Make ``known`` follow the robots that are sensed now, in rising order of their index."""
    count, old = own[COUNT], 0
    while old < min(count, len(places)) and known[old]["index"] == indices[places[old]]:
        known[old]["place"] = places[old]
        old += 1
    for k in range(old, count):
        spare[k] = known[k]
    for k in range(old, len(places)):
        index = indices[places[k]]
        while old < count and spare[old]["index"] < index:
            old += 1
        if old < count and spare[old]["index"] == index:
            known[k] = spare[old]
        else:
            other = known[k]
            other["index"], other["heard"], other["passed_over"] = index, own[CLOCK], 0
            other["newest"] = other["asked"] = other["asks"] = -1
            other["stamp"] = 0 if index < c.leaders else NO_STAMP
            other["parent"] = other["awaits_echo"] = False
            other["joining"] = own[CLOCK] == 0 and index >= c.leaders
        known[k]["place"] = places[k]
    own[COUNT] = len(places)


@inline
def hear(own: Ints, known: Array, k: int, beacon: Ints) -> None:
    """Take in a beacon of neighbour ``k``, if it is its newest."""
    other = known[k]
    if beacon[STEP] <= other["newest"]:
        return
    other["newest"], other["heard"], other["stamp"] = beacon[STEP], own[CLOCK], beacon[STAMP]
    other["joining"] &= beacon[STAMP] == NO_STAMP
    other["asks"] = -1
    for want in range(beacon[WANT_COUNT]):
        if beacon[WANTS + 2 * want] & (ECHOED - 1) == own[INDEX]:
            other["asks"] = beacon[WANTS + 2 * want + 1]
            other["awaits_echo"] = beacon[WANTS + 2 * want] < ECHOED
    for echo in range(beacon[ECHO_COUNT] if other["asked"] >= 0 else 0):
        if (
            beacon[ECHOES + 2 * echo] == own[INDEX]
            and beacon[ECHOES + 2 * echo + 1] == other["asked"]
        ):
            other["parent"] |= other["stamp"] > own[OWN_STAMP]


@helper
def choose(own: Ints, known: Array, c: Protocol) -> None:
    """Drop what broke, ask for better parents, move the stamp on, and mark the links to keep."""
    now, parents = own[CLOCK], 0
    for k in range(own[COUNT]):
        other = known[k]
        other["chosen"] = False
        if not _is_usable(own, known, k, c):
            other["asked"] = other["asks"] = -1
            other["parent"] = other["joining"] = False
        elif other["asked"] >= 0 and not other["parent"] and now - other["asked"] > c.patience:
            other["asked"], other["passed_over"] = -1, now + c.patience
        parents += other["parent"]
    if own[INDEX] < c.leaders:
        own[OWN_STAMP] = min(_TICKS * now, _LAST_STAMP)
    else:
        _pick_shortest(own, known, c)
        parents = _swap_parents(own, known, parents, c)
        # With F parents or fewer, liars alone could drive the stamp above all honest ones.
        if parents >= c.robustness or (own[OWN_STAMP] > NO_STAMP and parents > c.liars):
            own[OWN_STAMP] = max(own[OWN_STAMP], _stamp_below_wanted(own, known, c), NO_STAMP + 1)
    own[PARENTS] = parents
    for k in range(own[COUNT]):
        other = known[k]
        other["kept"] = (other["asked"] >= 0) | (other["asks"] >= 0) | other["joining"]


@inline
def _is_usable(own: Ints, known: Array, k: int, c: Protocol) -> bool:
    usable: bool = known[k]["rank"] < c.comm_range and own[CLOCK] - known[k]["heard"] <= c.lease
    return usable


@inline
def _pick_shortest(own: Ints, known: Array, c: Protocol) -> None:
    """Mark the r shortest links to robots with a higher stamp."""
    for _ in range(c.robustness):
        best, least = -1, np.inf
        for k in range(own[COUNT]):
            other = known[k]
            if other["chosen"] or other["stamp"] <= max(own[OWN_STAMP], NO_STAMP + 1):
                continue
            handicap = (own[CLOCK] < other["passed_over"]) - _HYSTERESIS * (other["asked"] >= 0)
            length = other["rank"] + handicap * c.comm_range
            if length < least and _is_usable(own, known, k, c):
                best, least = k, length
        if best >= 0:
            known[best]["chosen"] = True


@inline
def _swap_parents(own: Ints, known: Array, parents: int, c: Protocol) -> int:
    """Release a parent only when r others remain, and ask the chosen; count the parents."""
    wanted = 0
    for k in range(own[COUNT]):
        other = known[k]
        if not other["chosen"] and (not other["parent"] or parents > c.robustness):
            parents -= other["parent"]
            other["asked"], other["parent"] = -1, False
        wanted += other["asked"] >= 0
    for k in range(own[COUNT]):
        if known[k]["chosen"] and known[k]["asked"] < 0 and wanted < c.robustness + SPARE_WANTS:
            known[k]["asked"] = own[CLOCK]
            wanted += 1
    return parents


@inline
def _stamp_below_wanted(own: Ints, known: Array, c: Protocol) -> int:
    """On long links a robot falls behind, which lets it choose among more parents."""
    least = _LAST_STAMP
    for k in range(own[COUNT]):
        if known[k]["asked"] >= 0:
            cost = 1 + 10 * (known[k]["rank"] / c.comm_range) ** 8
            least = min(least, known[k]["stamp"] - int(_TICKS * cost))
    return least


@helper
def announce(own: Ints, known: Array, beacon: Ints) -> None:
    """Write all of this step's beacon but the gifts."""
    wants = echoes = 0
    for k in range(own[COUNT]):
        other = known[k]
        if other["asked"] >= 0:
            beacon[WANTS + 2 * wants] = other["index"] + ECHOED * other["parent"]
            beacon[WANTS + 2 * wants + 1] = other["asked"]
            wants += 1
        if other["asks"] >= 0 and other["awaits_echo"] and echoes < MOST_ECHOES:
            beacon[ECHOES + 2 * echoes], beacon[ECHOES + 2 * echoes + 1] = (
                other["index"],
                other["asks"],
            )
            echoes += 1
    beacon[SENDER], beacon[STEP], beacon[STAMP] = own[INDEX], own[CLOCK], own[OWN_STAMP]
    beacon[WANT_COUNT], beacon[ECHO_COUNT] = wants, echoes
