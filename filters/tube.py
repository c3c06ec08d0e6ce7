"""Keep the guarantee when a bounded disturbance is added to the control.

The tube certifies an undisturbed copy of the state, under wider limits and narrower boxes, and
spends the control it held back on following that copy. For a bound D per axis, the real position
and stop point stay within rho = dt T D of the copy's on each axis. ``docs/guarantee.md`` proves it.
"""

import math
from collections.abc import Callable

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import CORRECTED, PASSED, BatchResult
from robust_swarm_env.world.dynamics import advance, held_motion, limit_control

from ._wrapping import WrappingShield
from .base import Shield, UnsafeStartError

# With less than this share of the control left, the swarm could hardly move.
_LEAST_SHARE = 0.05
# Room for the rounding of coordinates as large as a map projection's, in metres.
_ROUNDING = 1e-7
# An error of this many tube radii is a new situation, and no longer a disturbance.
_JUMP = 4


class TubeShield(WrappingShield):
    """Wraps the shield that ``make`` builds for the tightened scenario."""

    def __init__(
        self, scenario: Scenario, bound: float, make: Callable[[Scenario], Shield]
    ) -> None:
        s = scenario
        self._lag = s.integrator.lag or 1.0
        self._lead = s.integrator.lead
        reserve = 1 + 2 * s.dt / self._lead if self._lead else 2.0
        self._rho = s.dt * self._lag * bound + _ROUNDING
        share = 1 - reserve * bound / s.max_control
        width = self._rho * math.sqrt(s.dimensions)
        if share < _LEAST_SHARE:
            raise ValueError(
                f"disturbance: a bound of {bound:g} cannot be honoured; these limits and this dt "
                f"allow at most {(1 - _LEAST_SHARE) * s.max_control / reserve:.3g}"
            )
        if s.tightened.robot_distance + 4 * width >= s.tightened.comm_range:
            raise ValueError(
                f"disturbance: a bound of {bound:g} needs {4 * width:.3g} m between "
                "robot_distance and comm_range"
            )
        tightened = {
            "max_speed": share * s.max_speed,
            "max_acceleration": share * s.max_acceleration,
            "tracking_error": s.tracking_error + width,
        }
        super().__init__(scenario, make(s.model_copy(update=tightened)))
        self.is_guaranteed = self.inner.is_guaranteed
        # The copy's positions and velocities; NaN where there is none yet.
        self._copy = np.empty((2, 0, s.robots, s.dimensions))

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        try:
            super().start(index, p, v, obstacles, seed)
        except UnsafeStartError as error:
            raise UnsafeStartError(f"{error} (limits tightened for the disturbance)") from None
        self._copy[:, index : index + 1] = np.nan

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        s = self.scenario
        lag = self._lag
        if movers.size:
            raise ValueError("movers: do not go with a disturbance, under which no robot can rest")
        if self._copy.shape[1] != len(p):
            self._copy = np.full((2, *p.shape), np.nan)
        copy_p, copy_v = self._copy
        errors = np.array([p - copy_p, p - copy_p + self._lead * (v - copy_v)])
        largest = np.abs(errors).max(axis=(0, 2, 3))
        if not (largest <= self._rho).all():
            # A broken bound drags the copy along. After a jump, or at first, it starts afresh.
            errors = errors.clip(-self._rho, self._rho)
            errors[:, ~(largest <= _JUMP * self._rho)] = 0.0
            outside = ~(largest <= self._rho)
            copy_p[outside] = (p - errors[0])[outside]
            copy_v[outside] = (v - (errors[1] - errors[0]) / (self._lead or 1.0))[outside]

        stop_error = errors[1]
        tracking = -(stop_error / s.dt + s.is_double_integrator * (v - copy_v)) / lag
        desired = limit_control(s, v, desired)
        answer = super().filter(copy_p, copy_v, desired, obstacles, movers)
        self._copy = np.array(advance(copy_p, *held_motion(s, copy_v, answer.control), s.dt))
        answer.control = (answer.control + tracking).clip(-s.max_control, s.max_control)
        answer.correction = answer.control - desired
        changed = np.abs(answer.correction).max(axis=(1, 2)) > 1e-9
        answer.status[(answer.status == PASSED) & changed] = CORRECTED
        return answer
