"""After every small mishap, does a good radio get the rest moving?

python tests/programs/radio_progress.py

Four real pilots with F = 1 run the whole protocol: joining, parents, the leash and the vote.
"""

import copy
from collections import Counter
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot

LEASE, FOR_GOOD = 8, 10**6
# Further than a leash reaches, in metres, within so many steps of the mishap's end.
DISTANCE, STEPS = 2.0, 8 * LEASE


class Mishap(NamedTuple):
    robot: int  # a leader, or the follower
    kind: str
    begins: int  # all have heard each other in step 1, and have joined by step 7
    lasts: int
    hearers: tuple  # which robots hear its last beacon before it begins, and before it dies
    dies: int  # so many steps after it is over


def all_mishaps():
    lengths = (1, *range(LEASE - 1, LEASE + 4), 2 * LEASE + 1, FOR_GOOD)
    kinds, hearers = ("is off", "is unheard", "is deaf", "lags"), product((0, 1), repeat=3)
    cases = product((0, 3), kinds, range(2, 9), lengths, hearers, (1, 3, FOR_GOOD))
    return [x for x in map(Mishap._make, cases) if x.lasts < FOR_GOOD or x.dies == FOR_GOOD]


@cache
def swarm(robot):
    """The robot with the mishap stands behind the others, so that its box is not in their way."""
    start = np.insert([[0.0, -0.8], [0.0, 0.0], [0.0, 0.8]], robot, [-1.6, 0.0], axis=0)
    s = rse.load_scenario({"positions": start, "leaders": 3, "max_malicious": 1})
    return s, [RobotPilot(s, i, p, lease=LEASE * s.dt) for i, p in enumerate(start)]


def outcome(x):
    s, pilots = swarm(x.robot)
    p, pilots, air = np.array(s.positions), copy.deepcopy(pilots), {}
    rest = [i for i in range(4) if i != x.robot]
    back, death = x.begins + x.lasts, x.begins + x.lasts + x.dies
    over = max(k for k in (x.begins, back, death) if k < FOR_GOOD)
    for k in range(over + STEPS):
        kind, sent = "is off" if k >= death else x.kind * (x.begins <= k < back), {}
        if k == back and x.kind == "is off":
            pilots[x.robot] = RobotPilot(s, x.robot, p[x.robot], lease=LEASE * s.dt)
        if k <= over:
            before = p.copy()
        for i, pilot in enumerate(pilots):
            own = kind * (i == x.robot)
            if own == "is off":
                continue
            is_missed = k in (x.begins, death) and i in rest and not x.hearers[rest.index(i)]
            inbox = [b for j, b in air.items() if not (is_missed and j == x.robot)]
            measured = None if own == "lags" else p[i]
            setpoint = pilot(measured, [s.max_control, 0], inbox * (own != "is deaf"), k * s.dt)
            p[i] = setpoint.at(s.dt)[0]
            sent |= {} if own == "is unheard" else {i: setpoint.beacon}
        air, dropped = sent, {tuple(pilots[i].dropped) for i in rest}
        has_moved = (p - before)[:, 0] > DISTANCE
        if k > over and dropped == {()} and has_moved.all():
            return "all move"
        if k > over and dropped == {(x.robot,)} and has_moved[rest].all():
            return "the rest move"
    return "stuck"


if __name__ == "__main__":
    totals = Counter()
    for mishap in all_mishaps():
        totals[found := outcome(mishap)] += 1
        if found == "stuck":
            print(mishap, flush=True)
    print(dict(totals))
