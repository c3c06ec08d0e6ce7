"""The shields with a guarantee: survey the state, build the QP, solve it, check the answer.

``minimal`` has distance rows and witness rows. ``certified`` adds the paper's robustness rows,
which keep the swarm well inside the robust set but prove nothing alone.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import SHIELD_GRAIN, interpreted, kernel, over_worlds
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import BRAKING, FALLBACK, RECOVERING, BatchResult
from robust_swarm_env.simulation.starts import start_faults
from robust_swarm_env.world.ground import Ground, Grounds, ground_in, ground_of

from .barriers import Barrier, evaluate
from .base import Shield, UnsafeStartError
from .paper.rows import robustness_rows
from .paper.smooth import Smoothing, smoothing_of
from .qp.active_set import project
from .qp.limits import Limits, command_box, limits_of, write_control
from .qp.rows import QP, Rows, allowance, blame_rows, build_qp, with_dense
from .qp.solvers import Solver, Solvers
from .qp.survey import ROUNDING, SLACKS, TOP_SPEED, Survey, survey
from .qp.verify import HALVINGS, certify, is_answer

_UNSOLVED = -1
_CUTS = 8
NO_LINKS = np.empty((0, 2), dtype=np.int64)
# With delta = 0 there are no robustness rows.
_NO_SMOOTHING = Smoothing(1.0, 1.0, 0.5, 0.5, 0.0, 1.0, 3, 0, 0, 0)


class RowShield(Shield):
    """The ``minimal`` shield, and the frame of every shield that is made of rows."""

    def __init__(
        self,
        scenario: Scenario,
        gain: float,
        margin: float,
        solver: str | Solver,
        barriers: Sequence[Barrier],
    ) -> None:
        super().__init__(scenario)
        self._limits = limits_of(scenario, gain, gain, margin)
        self._smoothing = _NO_SMOOTHING
        self._solvers = Solvers(solver)
        self._barriers = list(barriers)
        self._all_compiled = solver == "auto" and not barriers

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        state = survey(p, v, ground_of(obstacles), self._links(index), self._limits)
        faults = (
            []
            if state.safe and not self._is_buried(p, obstacles)
            else self._faults(p, v, obstacles, state)
        )
        if self._barriers and self._least_barrier(p, state.q) < -ROUNDING:
            faults.append("an extra barrier is negative")
        if faults:
            raise UnsafeStartError("the start is not safe: " + "; ".join(faults))

    def filter(self, p: Floats, v: Floats, desired: Floats, obstacles: Floats) -> BatchResult:
        worlds, n, _ = p.shape
        h = np.empty((worlds, n - self._limits.leaders if self._smoothing.delta else 0))
        slacks, status = np.empty((len(SLACKS), worlds)), np.zeros(worlds, np.int64)
        barriers = {"range": slacks[0], "robots": slacks[1], "obstacles": slacks[2]}
        if self._smoothing.delta:
            barriers["robustness"] = h
        control, correction, blame = np.empty(p.shape), np.empty(p.shape), np.zeros((worlds, n))
        answer = BatchResult(control, correction, status, barriers, blame)
        grounds = self._index(obstacles)
        if self._all_compiled:
            # Numba takes plain tuples much faster than named ones.
            constants = (self._limits[:], self._smoothing[:])
            out = (control, correction, status, slacks, h, blame)
            over_worlds(
                _filter_worlds,
                worlds,
                p,
                v,
                desired,
                grounds,
                self._all_links(worlds),
                *constants,
                *out,
                grain=SHIELD_GRAIN,
            )
        for k in np.flatnonzero((status == _UNSOLVED) | (not self._all_compiled)).tolist():
            self._filter_world(
                k, p[k], v[k], desired[k], interpreted(ground_in)(grounds, k), answer
            )
        return answer

    def _filter_world(
        self, index: int, p: Floats, v: Floats, desired: Floats, ground: Ground, out: BatchResult
    ) -> None:
        """Do what ``_filter_worlds`` does, with any solver and with extra barriers."""
        state = survey(p, v, ground, self._links(index), self._limits)
        box = command_box(v, desired, self._limits)
        values, rows = self._own_rows(state, ground)
        values |= dict(zip(SLACKS, state.slacks, strict=True))
        safe = state.safe
        if self._barriers:
            values["extra"], slopes = evaluate(self._barriers, state.q)
            safe = safe and self._least_barrier(p, state.q) >= -ROUNDING
            w, status, qp = self._solve_within(state, box, rows, values["extra"], slopes)
        else:
            qp = build_qp(state, box, rows, self._limits)
            w, status = self._solve(state, qp)

        write_control(w, box[0], v, self._limits, out.control[index], out.correction[index])
        blame_rows(qp, p.shape[1], out.row_violation[index])
        out.status[index] = status if safe or status == BRAKING else RECOVERING
        for name, value in values.items():
            out.barriers.setdefault(name, np.empty((len(out.status), *np.shape(value))))
            out.barriers[name][index] = value

    def _solve(self, state: Survey, qp: QP) -> tuple[Floats, int]:
        x = qp.target if not len(qp.bound) else self._solvers(qp)
        if x is None:
            return np.zeros(state.q.size), BRAKING
        return certify(state, qp, x, self._limits)

    def _solve_within(
        self,
        state: Survey,
        box: tuple[Floats, Floats, Floats],
        rows: Rows,
        values: Floats,
        slopes: Floats,
    ) -> tuple[Floats, int, QP]:
        """Solve with the extra barriers, adding a tangent wherever a curved one is overstepped."""
        dt, margin = self._limits.dt, self._limits.margin
        floor = np.minimum(values, 0.0) - ROUNDING / 100
        rule = interpreted(allowance)
        bounds = np.array([rule(h, self._limits.gain, self._limits) for h in values])
        for _ in range(_CUTS):
            rows = with_dense(rows, slopes, bounds)
            qp = build_qp(state, box, rows, self._limits)
            w, status = self._solve(state, qp)
            after, slopes = evaluate(self._barriers, state.q + dt * w.reshape(state.q.shape))
            broken = after < floor
            if not broken.any():
                return w, status, qp
            slopes = slopes[broken]
            bounds = (after - np.minimum(values, margin))[broken] / dt - slopes @ w
        for _ in range(HALVINGS):
            w = w / 2
            after = evaluate(self._barriers, state.q + dt * w.reshape(state.q.shape))[0]
            if (after >= floor).all():
                return w, FALLBACK, qp
        return 0 * w, FALLBACK, qp

    def _links(self, index: int) -> Ints:
        """Return the links that world ``index`` must keep; none stands for the witness."""
        return NO_LINKS

    def _all_links(self, worlds: int) -> tuple[Ints, Ints]:
        """Return every world's ``_links`` end to end, and where each world's begin."""
        return NO_LINKS, np.zeros(worlds + 1, np.int64)

    def _own_rows(self, state: Survey, ground: Ground) -> tuple[dict[str, Any], Rows]:
        """Return the shield's own barrier values by name, and their rows."""
        h, rows = robustness_rows(state, ground, self._limits, self._smoothing)
        return {"robustness": h} if self._smoothing.delta else {}, rows

    def _least_barrier(self, *places: Floats) -> float:
        return min(float(evaluate(self._barriers, at)[0].min(initial=np.inf)) for at in places)

    def _faults(self, p: Floats, v: Floats, obstacles: Floats, state: Survey) -> list[str]:
        """Name what makes a state unsafe."""
        s = self.scenario
        if faults := start_faults(s, p, obstacles):
            return faults
        if s.is_double_integrator and np.abs(v).max() > s.max_speed * TOP_SPEED:
            return [f"robot {np.abs(v).max(axis=1).argmax()} is above max_speed = {s.max_speed:g}"]
        faults = start_faults(s, state.q, obstacles)
        kind = SLACKS[int(np.argmin(state.slacks))]
        return [f"after braking, {fault}" for fault in faults] or [
            f"while braking, the robots would break the limit on {kind}"
        ]


class CertifiedShield(RowShield):
    """The ``certified`` shield."""

    def __init__(self, scenario: Scenario, *settings: Any) -> None:
        super().__init__(scenario, *settings)
        self._smoothing = smoothing_of(scenario)


@kernel
def _filter_worlds(
    first: int,
    last: int,
    p: Floats,
    v: Floats,
    desired: Floats,
    grounds: Grounds,
    fixed: tuple[Ints, Ints],
    limit_values: tuple[Any, ...],
    smoothing_values: tuple[Any, ...],
    control: Floats,
    correction: Floats,
    status: Ints,
    slacks: Floats,
    h: Floats,
    blame: Floats,
) -> None:
    """Filter some worlds of a batch. One that the compiled solver cannot settle stays unsolved."""
    limits, smoothing = Limits(*limit_values), Smoothing(*smoothing_values)
    links, begins = fixed
    for k in range(first, last):
        ground = ground_in(grounds, k)
        state = survey(p[k], v[k], ground, links[begins[k] : begins[k + 1]], limits)
        box = command_box(v[k], desired[k], limits)
        values, rows = robustness_rows(state, ground, limits, smoothing)
        qp = build_qp(state, box, rows, limits)
        x, found = project(qp)
        if not (found and is_answer(qp, x)):
            status[k] = _UNSOLVED
            continue
        w, outcome = certify(state, qp, x, limits)
        write_control(w, box[0], v[k], limits, control[k], correction[k])
        blame_rows(qp, p.shape[2], blame[k])
        status[k] = outcome if state.safe else RECOVERING
        slacks[0, k], slacks[1, k], slacks[2, k] = state.slacks
        for follower in range(len(values)):
            h[k, follower] = values[follower]
