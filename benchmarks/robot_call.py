"""One ``RobotShield`` call among the same neighbours, in a swarm of 100 and of 1,000, and one
``RobotPilot`` call among 32 robots.
"""

import copy
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from common import Row, in_turns, latency, open_field

from robust_swarm_env.filters import RobotShield


def calls(robots: int) -> tuple[RobotShield, list[Any]]:
    """Record what robot 4 gets in the middle of a square grid, with everyone near it running."""
    side = int(robots**0.5) + 1
    points = np.mgrid[-side:side, -side:side].reshape(2, -1).T.astype(float)
    p = points[np.linalg.norm(points, axis=1).argsort(kind="stable")[:robots]]
    s, v = open_field(robots), 0 * p
    near = [
        np.flatnonzero(np.linalg.norm(p - point, axis=1) < s.comm_range).tolist() for point in p
    ]
    shields, beacons, recorded = {i: RobotShield(s, i) for i in near[4]}, {}, []
    for desired in np.random.default_rng(0).uniform(-5, 5, (300, 2)):
        heard = dict(beacons)
        for i, shield in shields.items():
            others = [j for j in near[i] if j != i]
            inbox = [heard[j] for j in others if j in heard]
            given = (p[i], v[i], desired, {j: (p[j], v[j]) for j in others}, inbox)
            beacons[i] = shield(*given).beacon
            recorded += [given] * (i == 4)
    return RobotShield(s, 4), recorded


def pilot_calls(keys: Sequence[Path] = (), flood: Sequence[bytes] = ()) -> tuple[Any, list[Any]]:
    """Record what robot 4 gets among 32 that wander. Each call gets a copy of its pilot."""
    # Imported here, since ``against`` uses this file with older checkouts too.
    from robust_swarm_env.filters import RobotPilot

    s, p = open_field(32), np.mgrid[:6, :6].reshape(2, -1).T[:32].astype(float)
    pilots = [RobotPilot(s, i, p[i], **({"keys": keys[i]} if keys else {})) for i in range(32)]
    inbox, recorded = [], []
    for step, desired in enumerate(
        np.random.default_rng(0).uniform(-5, 5, (40 if keys else 300, 32, 2))
    ):
        given = (p[4].copy(), desired[4], [*flood, *inbox[:4], *inbox[5:]], step * s.dt)
        recorded.append(([copy.deepcopy(pilots[4]) for _ in range(2)], *given))
        setpoints = [pilots[i](p[i], desired[i], inbox, step * s.dt) for i in range(32)]
        p, inbox = np.array([x.at(s.dt)[0] for x in setpoints]), [x.beacon for x in setpoints]
    return lambda copies, *given: copies.pop()(*given), recorded


def signed_calls() -> list[Row]:
    from robust_swarm_env.filters.radio._keys import write_keys

    noise = np.random.default_rng(0)
    floods = {"with keys": [], "and 20,000 bad beacons": [noise.bytes(1400) for _ in range(20_000)]}
    with tempfile.TemporaryDirectory() as folder:
        keys = write_keys(32, Path(folder))
        times = in_turns([pilot_calls(keys, flood) for flood in floods.values()])
    return [{"what": what, **latency(own)} for what, own in zip(floods, times, strict=True)]


def run() -> list[Row]:
    contenders = {"RobotShield, 100": calls(100), "RobotShield, 1,000": calls(1000)}
    times = in_turns([*contenders.values(), pilot_calls()])
    rows = [
        {"what": x, **latency(t)}
        for x, t in zip([*contenders, "RobotPilot, 32"], times, strict=True)
    ]
    rows += signed_calls()
    return [row | {"ratio": row["median_us"] / rows[0]["median_us"]} for row in rows]
