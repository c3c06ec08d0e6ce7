"""The controller of Lee and Panagou as published: unbounded, and unrepaired between steps.

Double integrators (Sections IV-B to VI): each barrier h gives psi = dh/dt + eta h, all are
composed into Y = 1 - sum exp(-w psi), and the QP has the one constraint dY/dt >= -alpha Y.
Single integrators (Table I): one such row for the robustness barriers, and a row for each
collision barrier.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.filters.base import GAIN, Shield, ShieldSettings
from robust_swarm_env.filters.qp.problem import QP
from robust_swarm_env.filters.qp.solvers import Solver, Solvers
from robust_swarm_env.scenario.columns import (
    AXES,
    END,
    RADIUS,
    START,
)
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import BRAKING, CORRECTED, PASSED, BatchResult
from robust_swarm_env.world.dynamics import limit_control
from robust_swarm_env.world.obstacles import directions, obstacle_offsets

from .smooth import robustness_barrier, robustness_curvature, smoothing_of


class Barriers(NamedTuple):
    """k barriers of one kind."""

    h: Floats  # (k,)
    gradient: Floats  # (k, robots * d)
    curvature: Floats  # (k,): v' (d^2 h / dp^2) v


def robot_barriers(p: Floats, v: Floats, distance: float) -> Barriers:
    """Return |p_i - p_j|^2 - distance^2 for each pair (Section VI)."""
    i, j = np.triu_indices(len(p), 1)
    offsets = p[i] - p[j]
    rows = np.arange(len(i))
    gradient = np.zeros((len(i), *p.shape))
    gradient[rows, i] = 2 * offsets
    gradient[rows, j] = -2 * offsets
    h = (offsets**2).sum(axis=1) - distance**2
    return Barriers(h, gradient.reshape(len(i), p.size), 2 * ((v[i] - v[j]) ** 2).sum(axis=1))


def obstacle_barriers(p: Floats, v: Floats, table: Floats, clearance: float) -> Barriers:
    """Return |p_i - o|^2 - (radius + clearance)^2 for each robot and obstacle (Section VI)."""
    n, d = p.shape
    offsets = obstacle_offsets(p, table)[0]
    h = (offsets**2).sum(axis=2) - (table[:, RADIUS] + clearance) ** 2
    gradient = np.zeros((n, len(table), n, d))
    gradient[np.arange(n), :, np.arange(n)] = 2 * offsets
    # Beside a wall the nearest point slides with the robot, so motion along it does not count.
    along = directions(table[:, END] - table[:, START])[:, :d]
    beside = np.abs(np.einsum("nkd,kd->nk", offsets, along)) < 1e-9
    curvature = 2 * (v**2 @ table[:, AXES][:, :d].T - beside * (v @ along.T) ** 2)
    return Barriers(h.ravel(), gradient.reshape(h.size, p.size), curvature.ravel())


def composed_constraint(exponents: Floats, weights: Floats, alpha: float) -> tuple[Floats, float]:
    """Write dY/dt >= -alpha Y, for Y = 1 - sum exp(exponents), as shares . dpsi/dt >= floor.

    This is the composition of Section V. Both sides are divided by the largest exponential.
    """
    largest = exponents.max(initial=-600.0)
    terms = np.exp(exponents - largest)
    return weights * terms, alpha * float(terms.sum() - np.exp(-largest))


def project_on_constraint(desired: Floats, normal: Floats, floor: float) -> Floats:
    """Solve the QP of Section VI: the nearest u to ``desired`` with normal . u >= floor."""
    missing = floor - normal @ desired
    return desired if missing <= 0 else desired + normal * (missing / (normal @ normal))


class PaperShield(Shield):
    """The ``paper`` shield. Where its QP has no finite solution, it brakes and says so."""

    refused_keys = (
        *("barriers", "line_of_sight", "room_to_stop"),
        *("radii", "downwash", "movers", "random_movers"),
    )

    def __init__(self, scenario: Scenario, solver: str | Solver = "auto") -> None:
        super().__init__(scenario)
        self.settings = ShieldSettings(gain=min(GAIN, 1 / scenario.dt), solver=solver)
        self._smoothing = smoothing_of(scenario.model_copy(update={"tracking_error": 0.0}))
        self._solvers = Solvers(solver)

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        if movers.size:
            raise ValueError("movers: the 'paper' shield has no barrier for them")
        s = self.scenario
        control = np.empty_like(p)
        status = np.empty(len(p), dtype=np.int64)
        reports = []
        for k in range(len(p)):
            # An overflow is caught below, and reported through the status.
            with np.errstate(all="ignore"):
                kinds = self._barriers(p[k], v[k], obstacles[k])
                solve = self._accelerations if s.is_double_integrator else self._velocities
                u = solve(kinds, v[k].ravel(), desired[k].ravel())
            if u is not None and np.isfinite(u).all():
                control[k] = u.reshape(p[k].shape)
                status[k] = PASSED if np.array_equal(control[k], desired[k]) else CORRECTED
            else:
                brake = (
                    -v[k] * s.max_acceleration / s.max_speed if s.is_double_integrator else 0 * v[k]
                )
                control[k] = brake.clip(-s.max_control, s.max_control)
                status[k] = BRAKING
            least = {kind: kinds[kind].h.min(initial=np.inf) for kind in ("robots", "obstacles")}
            reports.append({"robustness": kinds["robustness"].h, **least})
        barriers = {kind: np.array([report[kind] for report in reports]) for kind in reports[0]}
        correction = control - desired
        if s.saturate:
            # Only what gets through the actuator is an intervention.
            correction = limit_control(s, v, control) - limit_control(s, v, desired)
        return BatchResult(control, correction, status, barriers, np.zeros(p.shape[:2]))

    def warm_up(self, p: Floats, obstacles: Floats) -> None:
        self._solvers.load(p.size)

    def _barriers(self, p: Floats, v: Floats, obstacles: Floats) -> dict[str, Barriers]:
        s = self.scenario
        c = self._smoothing
        return {
            "robustness": Barriers(*robustness_barrier(p, c), robustness_curvature(p, v, c)),
            "robots": robot_barriers(p, v, s.robot_distance),
            "obstacles": obstacle_barriers(p, v, obstacles, s.obstacle_clearance),
        }

    def _accelerations(
        self, kinds: dict[str, Barriers], v: Floats, desired: Floats
    ) -> Floats | None:
        """Build the HOCBFs of Section IV-B, compose them, and solve the one-constraint QP."""
        constants = self.scenario.composition
        h, gradient, curvature = map(np.concatenate, zip(*kinds.values(), strict=True))
        counts = [len(barriers.h) for barriers in kinds.values()]
        weights = np.repeat([getattr(constants.weights, kind) for kind in kinds], counts)
        eta = np.repeat([getattr(constants.eta, kind) for kind in kinds], counts)
        rate = gradient @ v
        psi = rate + eta * h
        shares, floor = composed_constraint(-weights * psi, weights, constants.alpha)
        return project_on_constraint(
            desired, shares @ gradient, floor - shares @ (curvature + eta * rate)
        )

    def _velocities(self, kinds: dict[str, Barriers], _v: Floats, desired: Floats) -> Floats | None:
        """Solve the QP of Table I."""
        constants = self.scenario.composition
        robustness, *collisions = kinds.values()
        weights = np.full(len(robustness.h), constants.weights.robustness)
        shares, floor = composed_constraint(-weights * robustness.h, weights, constants.alpha)
        rows = -np.vstack([shares @ robustness.gradient, *(b.gradient for b in collisions)])
        bound = np.concatenate([[-floor], *(constants.collision_gain * b.h for b in collisions)])
        lengths = np.linalg.norm(rows, axis=1)
        kept = lengths > 1e-12
        if not np.isfinite(bound).all() or (bound[~kept] < 0).any():
            return None
        rows = rows[kept] / lengths[kept, None]
        bound = bound[kept] / lengths[kept]
        row, column = np.nonzero(rows)
        first = np.searchsorted(row, np.arange(len(rows) + 1))
        free = np.full(len(desired), 1e30)
        qp = QP(desired, -free, free, first, column.copy(), rows[row, column], bound)
        return self._solvers(qp)
