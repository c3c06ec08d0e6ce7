"""Check the parent protocol on every run of a small case: python tests/programs/protocol_check.py

One leader and two followers, r = 1. In each step an adversary picks the follower nearer the leader,
breaks any links that are not held at both ends, and gives each robot, from each other, no beacon
or one of the last ``delay``. That covers loss, delay, repeats and reordering. The held links must
always connect both followers to the leader.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env.filters.local.beacon import BEACON
from robust_swarm_env.filters.local.handshake import (
    NEIGHBOR,
    ROBOT,
    announce,
    hear,
    settle_links,
    track,
)
from robust_swarm_env.filters.local.settings import Settings
from robust_swarm_env.filters.onboard.parents import NO_STAMP, NOT_ASKED, ParentRules

RULES = ParentRules(leaders=1, robustness=1, liars=0, comm_range=1.0, patience=3)
SETTINGS = Settings(limits=(), parents=RULES, lease=99, true_rule=(), has_followers=True)
# Steps, delay, and the calm steps before them.
RUNS = ((5, 2, 0), (3, 2, 3), (4, 1, 3))
PAIRS = ((0, 1), (0, 2), (1, 2))
BROKEN = 2.0
# The leader's links are shorter or longer than the followers' own, so both want to switch.
LENGTHS = ((0.3, 0.8, 0.5), (0.8, 0.3, 0.5))


@kernel
def run_step(robots, known, others, ranks, inbox, beacons, settings):
    robot = robots[0]
    track(robot, known, np.empty(2, NEIGHBOR), np.arange(3), others, 1)
    for beacon in inbox:
        hear(robot, known[int(beacon.sender == others[1])], beacon)
    known[0].rank, known[1].rank = ranks
    known[0].holds, known[1].holds = ranks[0] < 1, ranks[1] < 1
    settle_links(robot, known, settings)
    announce(robot, known, beacons[0])
    robot.clock += 1


def others_of(i):
    return [j for j in range(3) if j != i]


@cache
def step(i, memory, ranks, inbox, trusting):
    """Return robot i's next memory, its beacon, and the robots to which it holds its end."""
    robot, known, inbox = (
        np.frombuffer(bytearray(raw), kind)
        for raw, kind in zip((*memory, b"".join(inbox)), (ROBOT, NEIGHBOR, BEACON), strict=True)
    )
    if trusting:
        known["is_parent"] |= known["asked"] != NOT_ASKED
    beacon = np.zeros(1, BEACON)
    run_step(robot, known, np.array(others_of(i)), ranks, inbox, beacon, SETTINGS)
    braking = robot[0].stamp == NO_STAMP
    held = frozenset(other.index for other in known if other.is_kept or braking)
    # What the next step does not read must not tell two states apart.
    for field in ("rank", "heard", "missed", "is_chosen", "is_kept", "is_usable", "holds"):
        known[field] = 0
    return (bytes(robot.data), bytes(known.data)), beacon.tobytes(), held


@cache
def layouts(held):
    return {
        lengths
        for whole in LENGTHS
        for lengths in product(
            *((x,) if pair in held else (x, BROKEN) for x, pair in zip(whole, PAIRS, strict=True))
        )
    }


def choices(sent, calm):
    return (sent[:1] or (b"",)) if calm else (b"", *sent)


def first_state():
    robots = np.zeros(3, ROBOT)
    robots["index"], robots["stamp"] = range(3), NO_STAMP
    return tuple((row.tobytes(), bytes(2 * NEIGHBOR.itemsize)) for row in robots), ((),) * 3, PAIRS


class Outcome(NamedTuple):
    transitions: int
    switches: int  # those in which a follower relies on the other alone
    failure: int | None  # the step


def check(steps, delay, calm=0, trusting=False):
    """Try every run of ``steps`` that follows ``calm`` ones, in which the followers join.

    A ``trusting`` robot counts a parent without waiting for the echo.
    """
    states, visited, switches, steps = {first_state()}, 0, 0, calm + steps
    for now in range(steps):
        following = set()
        for memories, sent, held in states:
            for lengths in layouts(held) if now >= calm else LENGTHS[:1]:
                rank = {
                    (a, b): x
                    for pair, x in zip(PAIRS, lengths, strict=True)
                    for a, b in (pair, pair[::-1])
                }
                outcomes = [
                    {
                        step(
                            i, memories[i], tuple(rank[i, j] for j in others_of(i)), inbox, trusting
                        )
                        for inbox in product(*(choices(sent[j], now < calm) for j in others_of(i)))
                    }
                    for i in range(3)
                ]
                if now == steps - 1:
                    # No step follows, so only the held links matter.
                    outcomes = [{(None, None, x[2]) for x in each} for each in outcomes]
                for robots in product(*outcomes):
                    safe = tuple(
                        (a, b)
                        for a, b in PAIRS
                        if rank[a, b] < 1 and b in robots[a][2] and a in robots[b][2]
                    )
                    visited += 1
                    switches += safe == ((0, 1), (1, 2)) and robots[2][2] == {1}
                    if len(safe) < 2:
                        return Outcome(visited, switches, now)
                    if now < steps - 1:
                        history = tuple(
                            (robot[1], *sent[i])[:delay] for i, robot in enumerate(robots)
                        )
                        following.add((tuple(robot[0] for robot in robots), history, safe))
        states = following
    return Outcome(visited, switches, None)


if __name__ == "__main__":
    for (steps, delay, calm), trusting in product(RUNS, (False, True)):
        start, echo = "after joining" if calm else "from the start", "no" if trusting else "the"
        outcome = check(steps, delay, calm, trusting)
        print(f"{steps} steps {start}, delay {delay}, with {echo} echo: {outcome}", flush=True)
