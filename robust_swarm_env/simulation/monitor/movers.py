"""Judge passive safety: no robot is moving while a mover is within its limit."""

import math

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.columns import VELOCITY_X
from robust_swarm_env.scenario.model import REST

from .paths import Point, inner, keeps_clear, moved, obstacle, place


@kernel
def meet_movers(
    p: Floats,
    v: Floats,
    a: Floats,
    movers: Floats,
    sizes: Floats,
    dt: float,
    met: Bools,
    hit: Bools,
) -> None:
    """Mark the robots that come too near a mover in a step, and those that move while they do."""
    for w in range(len(p)):
        for i in range(p.shape[1]):
            start, velocity, change = _point(p, w, i), _point(v, w, i), _point(a, w, i)
            slow, fast = _at_rest(velocity, change, dt)
            for k in range(movers.shape[1]):
                core, radius = obstacle(movers[w], k)
                walk = (movers[w, k, VELOCITY_X], movers[w, k, VELOCITY_X + 1], 0.0)
                seen = start, moved(velocity, -1.0, walk), change
                travel = dt * (
                    math.sqrt(inner(seen[1], seen[1])) + dt * math.sqrt(inner(change, change))
                )
                limit = radius + sizes[i]
                if not keeps_clear(seen, travel, core, limit, dt):
                    after = place(seen, fast), moved(seen[1], fast, change), change
                    met[w, i] = True
                    hit[w, i] |= not keeps_clear(seen, travel, core, limit, slow)
                    hit[w, i] |= not keeps_clear(after, travel, core, limit, dt - fast)


@inline
def _point(x: Floats, w: int, i: int) -> Point:
    return x[w, i, 0], x[w, i, 1], x[w, i, 2] if x.shape[2] == 3 else 0.0


@inline
def _at_rest(v: Point, a: Point, dt: float) -> tuple[float, float]:
    """Return the times within the step between which |v + a t| is below REST."""
    square = inner(a, a)
    half = inner(v, a)
    constant = inner(v, v) - REST**2
    if square < 1e-24:
        return (0.0, dt) if constant < 0 else (dt, dt)
    root = math.sqrt(max(half**2 - square * constant, 0.0))
    return min(max((-half - root) / square, 0.0), dt), min(max((-half + root) / square, 0.0), dt)
