"""The central shields with a guarantee, on the steps of ``pipeline``.

``minimal`` has distance rows and witness rows. ``certified`` adds the paper's robustness rows,
which keep the swarm well inside the robust set but prove nothing alone.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import SHIELD_GRAIN, interpreted, over_worlds
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import BRAKING, FALLBACK, BatchResult
from robust_swarm_env.simulation.starts import start_problems
from robust_swarm_env.world.movers import NO_MOVERS
from robust_swarm_env.world.obstacle_index import index_obstacles

from .barriers import Barrier, evaluate
from .base import Shield, UnsafeStartError
from .paper.smooth import NO_SMOOTHING, smoothing_of
from .pipeline import PENDING, Batch, Problem, Report, Rules, build_problem, filter_compiled, report
from .qp.constraint_data import SLACKS, ConstraintData, constraint_data, is_safe
from .qp.constraints import build_qp, with_dense
from .qp.geometry import allowance
from .qp.limits import ROUNDING, TOP_SPEED, limits_of
from .qp.solvers import Solver, Solvers
from .qp.verify import HALVINGS, Answer, certify

# A curved barrier gets at most so many tangents in a step.
_CUTS = 8
NO_LINKS = np.empty((0, 2), dtype=np.int64)


class QPShield(Shield):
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
        self._limits = limits_of(scenario, gain=gain, link_gain=gain, margin=margin)
        self._smoothing = NO_SMOOTHING
        self._solvers = Solvers(solver)
        self._barriers = list(barriers)
        self._reports_violations = False
        self._all_compiled = solver == "auto" and not barriers

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        given = p, v, index_obstacles(obstacles), NO_MOVERS, self._links(index), self._limits
        is_well = is_safe(*given) and not self._is_buried(p, obstacles)
        faults = [] if is_well else self._problems(p, v, obstacles, constraint_data(*given))
        if not self._barriers_hold(p, p + self._limits.lead * v):
            faults.append("an extra barrier is negative")
        if faults:
            raise UnsafeStartError("the start is not safe: " + "; ".join(faults))

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        batch, out = Batch(p, v, desired, self._index(obstacles), movers), self._empty_report(p)
        reported = {"range": out.slacks[0], "robots": out.slacks[1], "obstacles": out.slacks[2]}
        if self._smoothing.delta:
            reported["robustness"] = out.h
        self._fill(batch, out, reported)
        return BatchResult(out.control, out.correction, out.status, reported, out.violation)

    def report_violations(self) -> None:
        self._reports_violations = True

    def warm_up(self, p: Floats, obstacles: Floats) -> None:
        self._all_compiled = False
        self.filter(p, 0 * p, 0 * p, obstacles, NO_MOVERS[None])
        self._solvers.load(p.size)

    def _empty_report(self, p: Floats) -> Report:
        worlds, n, _ = p.shape
        h = np.empty((worlds, n - self._limits.leaders if self._smoothing.delta else 0))
        status, slacks = np.array([PENDING] * worlds), np.empty((len(SLACKS), worlds))
        return Report(
            np.empty(p.shape),
            np.empty(p.shape),
            status,
            slacks,
            h,
            np.zeros((worlds, n * self._reports_violations)),
        )

    def _fill(self, batch: Batch, out: Report, reported: dict[str, Floats]) -> None:
        """Filter every world into ``out``, and add further barriers' values to ``reported``."""
        worlds = len(batch.p)
        rules = Rules(self._limits, self._smoothing, *self._all_links(worlds))
        if self._all_compiled:
            over_worlds(filter_compiled, worlds, batch, rules, out, grain=SHIELD_GRAIN)
        for k in [k for k, status in enumerate(out.status.tolist()) if status == PENDING]:
            problem, values = self._with_own_constraints(build_problem(batch, k, rules))
            if self._barriers:
                values["extra"] = evaluate(self._barriers, problem.state.q)[0]
                problem, answer = self._solve_within_barriers(problem, batch.p[k])
            else:
                answer = self._solve(problem)
            report(problem, answer, batch.v[k], self._limits, out, k)
            for name, value in values.items():
                reported.setdefault(name, np.empty((worlds, *np.shape(value))))[k] = value

    def _solve(self, problem: Problem) -> Answer:
        """Take the first solver's answer that passes ``is_answer``. If none does, all brake."""
        # The target lies within the box, so with no rows it is the solution.
        x = self._solvers(problem.qp) if len(problem.qp.bound) else problem.qp.target
        if x is None:
            return Answer(np.zeros(problem.state.q.size), BRAKING)
        return certify(problem.state, problem.qp, x, self._limits)

    def _solve_within_barriers(self, problem: Problem, p: Floats) -> tuple[Problem, Answer]:
        """Solve so that no extra barrier h ends the step below min(h(q), 0), its ``floor``.

        Each starts as the row -grad h(q) . w <= gain h(q). Where an answer w' leaves a curved one
        below its floor, the tangent at q' = q + dt w' is added, aimed a margin higher:

            h(q') + dt grad h(q') . (w - w') >= min(h(q), margin).

        If the tangents run out, w is halved. For a concave h, the limit then holds between steps.
        """
        limits, q = self._limits, problem.state.q
        if not self._barriers_hold(p, q):
            problem = problem._replace(state=problem.state._replace(safe=False))

        def after(w: Floats) -> tuple[Floats, Floats]:
            return evaluate(self._barriers, q + limits.dt * w.reshape(q.shape))

        values, gradients = evaluate(self._barriers, q)
        floor = np.minimum(values, 0.0) - ROUNDING / 100
        allowed = np.array([interpreted(allowance)(h, limits.gain, limits) for h in values])
        for _ in range(_CUTS):
            problem = self._with_constraints(problem, gradients, allowed)
            answer = self._solve(problem)
            reached, gradients = after(answer.w)
            if not (broken := reached < floor).any():
                return problem, answer
            gradients, short = gradients[broken], reached - np.minimum(values, limits.margin)
            allowed = short[broken] / limits.dt - gradients @ answer.w
        halves = (answer.w / 2**count for count in range(1, HALVINGS + 1))
        w = next((w for w in halves if (after(w)[0] >= floor).all()), 0 * answer.w)
        return problem, Answer(w, FALLBACK)

    def _with_constraints(self, problem: Problem, gradients: Floats, allowed: Floats) -> Problem:
        """Add the rows -gradient . w <= allowed."""
        rows = with_dense(problem.barrier_constraints, gradients, allowed)
        qp = build_qp(problem.state, problem.box, rows, self._limits)
        return problem._replace(barrier_constraints=rows, qp=qp)

    def _with_own_constraints(self, problem: Problem) -> tuple[Problem, dict[str, Any]]:
        """Add the rows that a subclass makes in Python, and name their barriers' values."""
        return problem, {}

    def _links(self, index: int) -> Ints:
        """Return the links that world ``index`` must keep; none stands for the witness."""
        return NO_LINKS

    def _all_links(self, worlds: int) -> tuple[Ints, Ints]:
        """Return every world's ``_links`` end to end, and where each world's begin."""
        return NO_LINKS, np.zeros(worlds + 1, np.int64)

    def _barriers_hold(self, p: Floats, q: Floats) -> bool:
        places = (p, q) if self._barriers else ()
        return all((evaluate(self._barriers, at)[0] >= -ROUNDING).all() for at in places)

    def _problems(
        self, p: Floats, v: Floats, obstacles: Floats, state: ConstraintData
    ) -> list[str]:
        """Name what makes a state unsafe."""
        s = self.scenario
        if faults := start_problems(s, p, obstacles):
            return faults
        if s.is_double_integrator and np.abs(v).max() > s.max_speed * TOP_SPEED:
            return [f"robot {np.abs(v).max(axis=1).argmax()} is above max_speed = {s.max_speed:g}"]
        faults = start_problems(s, state.q, obstacles)
        kind = SLACKS[int(np.argmin(state.slacks))]
        return [f"after braking, {fault}" for fault in faults] or [
            f"while braking, the robots would break the limit on {kind}"
        ]


class CertifiedShield(QPShield):
    """The ``certified`` shield."""

    def __init__(self, scenario: Scenario, *settings: Any) -> None:
        super().__init__(scenario, *settings)
        self._smoothing = smoothing_of(scenario)
