"""One ``RobotShield`` call among the same neighbours, in a swarm of 100 and of 1,000."""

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


def run() -> list[Row]:
    swarms = {robots: calls(robots) for robots in (100, 1000)}
    rows = [
        {"robots": robots, "neighbors": len(swarms[robots][1][0][3]), **latency(times)}
        for robots, times in zip(swarms, in_turns(list(swarms.values())), strict=True)
    ]
    return [row | {"ratio": row["median_us"] / rows[0]["median_us"]} for row in rows]
