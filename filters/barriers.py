"""Keep a user's barriers, in a whole batch at once.

No barrier h may end the step below min(h(q), 0), its *floor*. Each starts as the constraint
-grad h(q) . w <= gain h(q). Where an answer w' leaves a curved one below its floor, the tangent at
q' = q + dt w' is added, aimed a margin higher:

    h(q') + dt grad h(q') . (w - w') >= min(h(q), margin).

If the tangents run out, w is halved. For a concave h, the limit then holds between steps.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.barriers import (
    BarrierFunction,
    Barriers,
    BarrierValues,
    FunctionBarrier,
    joined,
)
from robust_swarm_env.simulation.shielding import BRAKING, FALLBACK, RECOVERING

from .pipeline import PENDING, Batch, Report
from .qp.geometry import allowance
from .qp.limits import ROUNDING, Limits
from .qp.verify import HALVINGS

# The name of earlier releases.
Barrier = BarrierFunction
# A curved barrier gets at most this many tangents in a step.
_CUTS = 8


def evaluate(barriers: Sequence[BarrierFunction], points: Floats) -> tuple[Floats, Floats]:
    """Return some functions' values (k,) and gradients (k, robots * d) in one world."""
    if not barriers:
        return np.empty(0), np.empty((0, points.size))
    found = Barriers([FunctionBarrier(x) for x in barriers])(points[None])
    return found.values[0], found.gradients.reshape(-1, points.size)


def check_gradients(barriers: Sequence[BarrierFunction], points: Floats) -> None:
    """Refuse a function whose gradients disagree with its values near ``points``."""
    Barriers([FunctionBarrier(x) for x in barriers]).check_gradients(points[None])


def own_barriers(functions: Sequence[Any], scenario: Scenario) -> tuple[FunctionBarrier, ...]:
    """Return a shield's own barriers, once their gradients are checked near the start."""
    functions = [x.function if isinstance(x, FunctionBarrier) else x for x in functions]
    if not all(callable(x) and not isinstance(x, type) for x in functions):
        raise ValueError("barriers: expected functions; give any other kind to the scenario")
    if functions:
        check_gradients(functions, _sample_points(scenario))
    return tuple(FunctionBarrier(x) for x in functions)


def _sample_points(s: Scenario) -> Floats:
    if s.positions:
        return np.array(s.positions)
    low, high = start_region(s)
    return np.random.default_rng(0).uniform(low, high, (s.robots, s.dimensions))


def solve_within(
    barriers: Barriers,
    solve: Callable[[BarrierValues], None],
    batch: Batch,
    limits: Limits,
    out: Report,
) -> Floats:
    """Fill ``out``, and return the barriers' values at the stop points.

    ``solve`` filters the PENDING worlds with the further constraints -gradients . w <= values.
    """
    q = batch.p + limits.lead * batch.v
    lag = limits.lag or 1.0
    speed = batch.v if limits.lag else 0.0
    now = barriers(q)
    values = now.values
    floor = np.minimum(values, 0.0) - ROUNDING / 100
    constraints = now._replace(values=_allowances(values - now.buffers, limits))
    for _ in range(_CUTS):
        solve(constraints)
        w = speed + lag * out.control
        then = barriers(q + limits.dt * w)
        reached = then.values
        is_short: Any = (reached < floor).any(axis=1)
        if not is_short.any():
            break
        room = (reached - np.minimum(values, limits.margin)) / limits.dt
        tangents = np.where(reached < floor, room - then.slopes(w), np.inf)
        constraints = joined([constraints, then._replace(values=tangents)])
        was_recovering = out.status == RECOVERING
        out.status[is_short] = PENDING
    else:
        out.status[is_short] = np.where(was_recovering, RECOVERING, FALLBACK)[is_short]
        shrunk = w.copy()
        for halving in range(HALVINGS + 1):
            shrunk[is_short] *= 0.5 if halving < HALVINGS else 0.0
            is_short = (barriers(q + limits.dt * shrunk)[0] < floor).any(axis=1)
        out.control[:] += (shrunk - w) / lag
        out.correction[:] += (shrunk - w) / lag
    is_broken = (np.minimum(values, barriers(batch.p)[0]) < -ROUNDING).any(axis=1)
    out.status[is_broken & (out.status != BRAKING)] = RECOVERING
    return values


@kernel
def _allowances(values: Floats, limits: Limits) -> Floats:
    allowed = np.empty(values.shape)
    for k in range(values.shape[0]):
        for row in range(values.shape[1]):
            allowed[k, row] = allowance(values[k, row], limits.gain, limits)
    return allowed
