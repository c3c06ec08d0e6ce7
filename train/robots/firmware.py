"""What a Crazyflie does, by the rules of Bitcraze's firmware. ``stand_in`` gives it a link.

- A streamed setpoint outranks the high-level commander until it is called off, and ends its plan.
  With no plan, that commander turns the motors off. It also feeds the watchdog.
- After 0.5 s without a setpoint a drone levels out, and after 2 s it cuts its motors and locks.
- It counts as flying until 2 s after its last thrust. Before 2024.10.1, disarming it then locks it.
- With no position fix, its estimate drifts, and only the variance shows that.
- Firmware that arms itself disarms for a moment after every 30 s on the ground.

The body is a point mass with drag, whose thrust takes time to turn.
"""

from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats

from ._controllers import GRAVITY, Airframe, Controllers

TICK = 0.005
_LEVELS_OUT = 0.5
_LOCKS = 2.0
_STILL_FLYING = 2.0
# The thrust's lag in s, and the drag in 1/s.
_LAG, _DRAG = 0.06, 0.3
# In seconds: how long an armed drone may stay on the ground, and how long it takes to arm itself.
_PREFLIGHT, _REARMING = 30.0, 0.12
# With no fix, the estimate is off by this acceleration, and its deviation grows by this one.
_BIAS, _DOUBT = np.array([0.2, -0.1, 0.02]), 0.4
# The bits of supervisor.info.
_ARMED, _ARMS_ITSELF, _CAN_FLY, _FLYING, _TUMBLED, _LOCKED = 2, 4, 8, 16, 32, 64


class Firmware:
    """``report`` says what became of it. The faults below may be set."""

    battery = 4.1
    drift = 0.0
    has_fix = has_thrust = is_old = True
    is_tumbled = arms_itself = False
    airframe = Airframe()

    def __init__(self, place: Floats) -> None:
        self.state, self._target = np.zeros((2, 3, 3))
        self.state[0, :2] = place[:2]
        self.controller = 1
        self.now = 0.0
        self._is_streaming = self._is_off = False
        # Where a climb or a descent began, the height that it ends at, its start and its duration.
        self._plan: tuple[Floats, float, float, float] | None = None
        self._is_landing = False
        self._controllers = Controllers()
        self.armed_at = 0.0
        # When it last had a setpoint, thrust and a fix, and when its estimator was reset.
        self._fed = 0.0
        self._thrust = -np.inf
        self._fixed = 0.0
        self._reset = 0.0
        self.report: dict[str, Any] = dict.fromkeys(("armed", "flew", "locked", "crashed"), False)
        self.report |= {"longest_gap": 0.0, "positions_told": 0, "impact": 0.0, "motors": False}

    @property
    def estimate(self) -> Floats:
        """Its position and its velocity."""
        blind = self.now - self._fixed
        return np.asarray(self.state[:2] + np.outer([blind**2 / 2, blind], _BIAS))

    @property
    def variance(self) -> float:
        since, blind = self.now - self._reset, self.now - self._fixed
        return float(np.exp(-20 * since) + self.drift * since + (_DOUBT * blind**2 / 2) ** 2)

    @property
    def supervisor(self) -> int:
        armed, locked = self.report["armed"], self.report["locked"]
        flags = (_ARMED | _CAN_FLY) * armed + _FLYING * self._is_flying
        flags += _ARMS_ITSELF * self.arms_itself
        return int(flags + _TUMBLED * self.is_tumbled + _LOCKED * locked)

    @property
    def _is_flying(self) -> bool:
        return bool(self.report["armed"] and self.now - self._thrust < _STILL_FLYING)

    def reset_estimator(self) -> None:
        self._reset = self.now

    def arm(self, wanted: bool) -> None:
        self.report["locked"] |= not wanted and self.is_old and self._is_flying
        self.report["armed"] = wanted and not (self.report["locked"] or self.is_tumbled)

    def emergency_stop(self) -> None:
        self.report["locked"] = True
        self.report["armed"] = False

    def follow(self, state: Floats | None) -> None:
        """Take a streamed setpoint. None turns the motors off."""
        if self._is_streaming and not self._is_off:
            self.report["longest_gap"] = max(self.report["longest_gap"], self.now - self._fed)
        self._is_streaming, self._is_off, self._plan, self._fed = (
            True,
            state is None,
            None,
            self.now,
        )
        self._target = self._target if state is None else state.copy()

    def notify_setpoints_stop(self) -> None:
        self._is_streaming = False

    def take_off(self, height: float, seconds: float) -> None:
        if not self._plan:
            self._plan = (self.estimate[0], height, self.now, seconds)
            self._is_landing = False

    def land(self, height: float, seconds: float) -> None:
        if not (self._plan and self._is_landing):
            self._plan = (self.estimate[0], height, self.now, seconds)
            self._is_landing = True

    def stop(self) -> None:
        self._plan = None

    def move(self, now: float) -> None:
        """Go on by ``TICK``, to this time."""
        p, v, a = self.state
        report = self.report
        self.now = now
        self._fixed = now if self.has_fix else self._fixed
        if not self._is_streaming:
            self._follow_plan()
        if self._is_flying and now - self._fed > _LOCKS:
            self.emergency_stop()
        if self.arms_itself and not (self._is_flying or report["locked"]):
            self._arm_itself()
        report["armed"] &= not self.is_tumbled
        report["motors"] = report["armed"] and not self._is_off
        self._thrust = now if report["motors"] else self._thrust
        given = self.controller, self.airframe, self._target, self.estimate, TICK
        wanted = self._controllers.acceleration(*given)
        if now - self._fed > _LEVELS_OUT:
            wanted[:2] = 0.0
        if not report["motors"]:
            self._controllers.clear()
        if not (report["motors"] and self.has_thrust):
            wanted = np.array([0, 0, -GRAVITY])
        a += TICK / _LAG * (wanted.clip(-GRAVITY, GRAVITY) - a)
        v += TICK * (a - _DRAG * v)
        p += TICK * v
        report["flew"] |= bool(p[2] > 0.1)
        if p[2] <= 0:
            report["impact"] = max(report["impact"], float(-v[2]))
            report["crashed"] = report["impact"] > 1
            p[2] = 0.0
            v[:] = 0.0

    def _arm_itself(self) -> None:
        late = self.now - self.armed_at - _PREFLIGHT
        self.report["armed"] = not 0 < late < _REARMING
        if late >= _REARMING:
            self.armed_at = self.now

    def _follow_plan(self) -> None:
        self._fed, self._is_off = self.now, not self._plan
        if self._plan:
            start, height, began, seconds = self._plan
            angle = np.pi * min((self.now - began) / seconds, 1)
            rise = (height - start[2]) / 2
            self._target[:] = [
                [*start[:2], start[2] + rise * (1 - np.cos(angle))],
                [0] * 3,
                [0] * 3,
            ]
            self._target[1, 2] = rise * np.pi / seconds * np.sin(angle)
            self._plan = None if self._is_landing and angle == np.pi else self._plan
