"""The central shields with a guarantee, on the steps of ``pipeline``.

``minimal`` has distance constraints and witness constraints. ``certified`` adds the paper's
robustness constraints, which keep the swarm well inside the robust set but prove nothing alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import SHIELD_GRAIN, over_worlds
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.barriers import Barriers, BarrierValues
from robust_swarm_env.simulation.shielding import BRAKING, BatchResult
from robust_swarm_env.simulation.starts import start_problems
from robust_swarm_env.world.movers import NO_MOVERS
from robust_swarm_env.world.obstacle_index import ObstacleIndexer, index_obstacles
from robust_swarm_env.world.state import World

from .barriers import own_barriers, solve_within
from .base import (
    GAIN,
    Obstacles,
    Shield,
    ShieldSettings,
    UnsafeStartError,
    for_each_world,
    sensed_table,
)
from .holding import holding
from .paper.smooth import NO_SMOOTHING, smoothing_of
from .pipeline import PENDING, Batch, Problem, Report, Rules, build_problem, filter_compiled, report
from .pushing import PushingShield
from .qp.constraint_data import SLACKS, ConstraintData, constraint_data, is_safe
from .qp.constraints import build_qp, with_dense
from .qp.limits import MARGIN, TOP_SPEED, limits_of
from .qp.solvers import Solver, Solvers
from .qp.verify import Answer, certify
from .tube import TubeShield

_NO_CONSTRAINTS = BarrierValues(
    np.empty((0, 0)), np.empty((0, 0)), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0)
)
_NO_BOUNDS = np.empty((0, 0, 2))
_LARGE_SWARM = 600
NO_LINKS = np.empty((0, 2), dtype=np.int64)


class QPShield(Shield):
    """The ``minimal`` shield, and the frame of every shield that solves a QP.

    ``docs/shields.md`` describes the settings.
    """

    is_guaranteed = True
    keeps_barriers = True
    # The default gain, where that is below 1 / dt.
    _usual_gain = GAIN

    def __init__(
        self,
        scenario: Scenario,
        gain: float | None = None,
        margin: float | None = None,
        solver: str | Solver = "auto",
        barriers: Sequence[Any] = (),
        disturbance: float | None = None,
    ) -> None:
        super().__init__(scenario)
        if disturbance:
            raise ValueError("disturbance: only a shield from make_shield can keep a bound")
        gain = min(self._usual_gain, 1 / scenario.dt) if gain is None else gain
        margin = MARGIN if margin is None else margin
        _check_ranges(scenario, gain, margin)
        barriers = own_barriers(barriers, scenario)
        self.settings = ShieldSettings("", gain, margin, solver, barriers, 0.0)
        self._index = ObstacleIndexer()
        self._limits = limits_of(scenario, gain=gain, link_gain=gain, margin=margin)
        self._smoothing = NO_SMOOTHING
        self._solvers = Solvers(solver)
        # Its own functions, and all that it keeps: with a simulator, that one's barriers too.
        self._own = self._kept = Barriers(barriers)
        self._bounds = _NO_BOUNDS
        self._is_in_world = False
        self._reports_violations = False
        self._all_compiled = solver == "auto"
        self._adapt()

    @classmethod
    def assemble(cls, scenario: Scenario, settings: dict[str, Any]) -> Shield:
        """Add the shields for a disturbance and for room to stop, where those are asked for."""
        bound = settings.get("disturbance")
        bound = scenario.disturbance if bound is None else bound
        if not 0 <= bound < math.inf:
            raise ValueError(f"disturbance must be finite and at least 0, got {bound}")
        rest = {key: value for key, value in settings.items() if key != "disturbance"}
        s = scenario.model_copy(update={"disturbance": max(bound, scenario.disturbance)})
        if not bound:
            return cls._with_room_to_stop(s, rest)
        tube = TubeShield(s, bound, partial(cls._with_room_to_stop, settings=rest))
        tube.settings = replace(tube.settings or ShieldSettings(), disturbance=bound)
        return tube

    @classmethod
    def _with_room_to_stop(cls, scenario: Scenario, settings: dict[str, Any]) -> Shield:
        if not scenario.room_to_stop:
            return cls(scenario, **settings)
        plain = cls(scenario.model_copy(update={"room_to_stop": False}), **settings)
        # The first pass has slowed the robots by the gain already.
        quickest: dict[str, Any] = settings | {"gain": 1 / scenario.dt}
        strict = cls(scenario, **quickest)
        pushing = PushingShield(plain, strict)
        pushing.settings = plain.settings
        return pushing

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        given = p, v, index_obstacles(obstacles), NO_MOVERS, self._links(index), self._limits
        state = constraint_data(*given)
        is_well = state.safe and not self._is_buried(p, obstacles)
        faults = [] if is_well else self._problems(p, v, obstacles, state)
        if self._own and self._own.breaches(np.array([p, p + self._limits.lead * v])).any():
            faults.append("an extra barrier is negative")
        if faults:
            raise UnsafeStartError("the start is not safe: " + "; ".join(faults))

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        batch = Batch(p, v, desired, self._index(obstacles), movers)
        out = self._empty_report(p)
        reported = {"range": out.slacks[0], "robots": out.slacks[1], "obstacles": out.slacks[2]}
        if self._smoothing.delta:
            reported["robustness"] = out.h
        self._fill(batch, out, reported)
        return BatchResult(out.control, out.correction, out.status, reported, out.violation)

    def filter_traced(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Obstacles
    ) -> tuple[BatchResult, Batch, Rules]:
        """Filter a batch with no movers, and also return what its problems were built from."""
        table = sensed_table(self.scenario, self._obstacles, obstacles)
        tables = for_each_world(table, len(p))
        movers = np.repeat(NO_MOVERS[None], len(p), axis=0)
        rules = Rules(
            self._limits, self._smoothing, *self._all_links(len(p)), _NO_CONSTRAINTS, _NO_BOUNDS
        )
        # An index of its own, since the shield's is renewed in place by later calls.
        batch = Batch(p, v, desired, ObstacleIndexer()(tables), movers)
        return self.filter(p, v, desired, tables, movers), batch, rules

    def brake_by_drag(self, lead: float, kept: float, response: float, top_speed: float) -> None:
        """Make a shield for single integrators one for the stop points of robots with drag."""
        own = {"lead": lead, "kept": kept, "response": response, "top_speed": top_speed}
        self._limits = self._limits._replace(**own)  # type: ignore[arg-type]

    def bound_commands(self, lower: Floats, upper: Floats) -> None:
        """Keep the next call's w within these (worlds, robots, d), which hold w = 0."""
        self._bounds = np.stack([lower, upper], axis=-1).reshape(len(lower), -1, 2)

    def is_safe(self, p: Floats, v: Floats, obstacles: Floats, movers: Floats) -> bool:
        """Return whether one world is in a safe state."""
        return is_safe(p, v, index_obstacles(obstacles), movers, NO_LINKS, self._limits)

    def keep(self, barriers: Barriers) -> None:
        self._kept = barriers
        self._is_in_world = True

    def report_violations(self) -> None:
        self._reports_violations = True

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        return holding(worlds, world, correction, self._limits, self._kept)

    def warm_up(self, p: Floats, obstacles: Floats) -> None:
        self._all_compiled = False
        self.filter(p, 0 * p, 0 * p, obstacles, NO_MOVERS[None])
        self._solvers.load(p.size)

    def _adapt(self) -> None:
        """Let a subclass with the same settings change the constraints."""

    def _empty_report(self, p: Floats) -> Report:
        worlds, n, _ = p.shape
        h = np.empty((worlds, n - self._limits.leaders if self._smoothing.delta else 0))
        status = np.array([PENDING] * worlds)
        slacks = np.empty((len(SLACKS), worlds))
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
        solve = partial(self._solve_pending, batch, out, reported)
        if self.scenario.barriers and not self._is_in_world:
            raise ValueError(
                "barriers: a scenario's look at its world; use an environment or Pilot"
            )
        if self._kept:
            reported["extra"] = solve_within(self._kept, solve, batch, self._limits, out)
        else:
            solve(_NO_CONSTRAINTS)

    def _solve_pending(
        self, batch: Batch, out: Report, reported: dict[str, Floats], extra: BarrierValues
    ) -> None:
        worlds = len(batch.p)
        rules = Rules(self._limits, self._smoothing, *self._all_links(worlds), extra, self._bounds)
        # A large swarm may be jammed, and its QP would then be built a second time.
        is_compiled = self._all_compiled and batch.p.shape[1] <= _LARGE_SWARM
        if is_compiled:
            over_worlds(filter_compiled, worlds, batch, rules, out, grain=SHIELD_GRAIN)
        for k in [k for k, status in enumerate(out.status.tolist()) if status == PENDING]:
            problem, values = self._with_own_constraints(build_problem(batch, k, rules))
            report(problem, self._solve(problem, is_compiled), batch.v[k], self._limits, out, k)
            for name, value in values.items():
                reported.setdefault(name, np.empty((worlds, *np.shape(value))))[k] = value

    def _solve(self, problem: Problem, has_compiled_failed: bool) -> Answer:
        """Take the first solver's answer that passes ``is_answer``. If none does, all brake."""
        # The target lies within the box, so with no constraints it is the solution.
        qp = problem.qp
        x = self._solvers(qp, has_compiled_failed) if len(qp.bound) else qp.target
        if x is None:
            return Answer(np.zeros(problem.state.q.size), BRAKING)
        return certify(problem.state, problem.qp, x, self._limits)

    def _with_constraints(self, problem: Problem, gradients: Floats, allowed: Floats) -> Problem:
        """Add the constraints -gradient . w <= allowed."""
        rows = with_dense(problem.barrier_constraints, np.ascontiguousarray(gradients), allowed)
        qp = build_qp(problem.state, problem.box, rows, self._limits)
        return problem._replace(barrier_constraints=rows, qp=qp)

    def _with_own_constraints(self, problem: Problem) -> tuple[Problem, dict[str, Any]]:
        """Add the constraints that a subclass makes in Python, and name their barriers' values."""
        return problem, {}

    def _links(self, index: int) -> Ints:
        """Return the links that world ``index`` must keep; none stands for the witness."""
        return NO_LINKS

    def _all_links(self, worlds: int) -> tuple[Ints, Ints]:
        """Return every world's ``_links`` end to end, and where each world's begin."""
        return NO_LINKS, np.zeros(worlds + 1, np.int64)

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


def _check_ranges(s: Scenario, gain: float, margin: float) -> None:
    if not 0 < gain <= 1 / s.dt * (1 + 1e-12):
        raise ValueError(f"gain must be above 0 and at most 1 / dt = {1 / s.dt:g}, got {gain}")
    if not 1e-6 <= margin < (s.tightened.comm_range - s.tightened.robot_distance) / 2:
        raise ValueError(f"margin must be at least 1e-6 m and leave room to move, got {margin}")


class CertifiedShield(QPShield):
    """The ``certified`` shield."""

    def _adapt(self) -> None:
        if self.scenario.robustness:
            self._smoothing = smoothing_of(self.scenario)
