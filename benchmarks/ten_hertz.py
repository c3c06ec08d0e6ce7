"""The largest swarm whose shield call fits into 0.1 s, in the open and jammed."""

import time
from typing import Any

import numpy as np
from common import Row, open_field

import robust_swarm_env as rse
from robust_swarm_env.filters import make_shield

SIZES = (50, 100, 200, 300, 500, 1000, 2000, 3000, 5000, 10_000, 20_000)
STEPS = 20


def start(robots: int, jammed: bool) -> tuple[rse.Scenario, Any]:
    """In a jam, a disc of robots is packed to within 5 mm, with its leaders in the middle."""
    s = open_field(robots)
    if not jammed:
        env = rse.parallel_env(s)
        env.reset(seed=0)
        return s, env.positions
    side = int(robots**0.5)
    x, y = np.mgrid[-side:side, -side:side].reshape(2, -1)
    points = 0.305 * np.c_[x + y % 2 / 2, y * 0.75**0.5]
    return s, points[np.linalg.norm(points, axis=1).argsort()[:robots]]


def slowest_ms(name: str, robots: int, jammed: bool) -> float:
    """Return the second slowest call. In a jam, all robots press toward the middle."""
    (s, p), rng = start(robots, jammed), np.random.default_rng(0)
    shield, v, times = make_shield(name, s), 0 * p, []
    for _ in range(STEPS):
        desired = 5 * (rng.uniform(-1, 1, p.shape) - jammed * p)
        began = time.perf_counter()
        u = shield(p, v, desired).control
        times.append(1e3 * (time.perf_counter() - began))
        p, v = p + s.dt * v + s.dt**2 / 2 * u, v + s.dt * u
        if sum(t > 100 for t in times) > 1:
            break
    return sorted(times)[-2]


def run() -> list[Row]:
    rows = []
    for name in ("minimal", "certified", "local"):
        for jammed in (False, True):
            rows.append({"what": name, "crowd": "jammed" if jammed else "open"})
            for robots in SIZES:
                if (ms := slowest_ms(name, robots, jammed)) > 100:
                    break
                rows[-1] |= {"robots": robots, "ms": ms}
    return rows
