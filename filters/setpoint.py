"""The path that a pilot hands to a robot's own controller, and the grid of steps that it lies on.

A twin moves in whole steps of dt, whenever the calls come. After its last planned step it brakes by
the proof's law, w = 0: its stop point q stays, and each step takes the share dt / T off its speed.
"""

import math
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import REST, Scenario
from robust_swarm_env.simulation.shielding import Status
from robust_swarm_env.world.dynamics import advance

# In units of dt.
_ROUNDING = 1e-8
NO_BOUND = "tracking_error is 0, so the pilot only measures the error and guarantees nothing"


class Motion(NamedTuple):
    """A path through one step."""

    start: Floats
    velocity: Floats
    acceleration: Floats


class Path(NamedTuple):
    """Two steps in a row, and the braking after them. Time 0 is the start of ``current``."""

    previous: Motion
    current: Motion
    dt: float
    lag: float  # T; 0 for a single integrator, which stops at once

    def at(self, t: float) -> tuple[Floats, Floats, Floats]:
        if t < -_ROUNDING * self.dt:
            motion = self.previous
            t = max(t + self.dt, 0.0)
        elif t <= (1 + _ROUNDING) * self.dt:
            motion = self.current
        else:
            steps, part = divmod(min(t / self.dt - 1, 1e15), 1)
            motion = self.braking(steps)
            t = part * self.dt
        return *advance(*motion, t), motion.acceleration.copy()

    def braking(self, steps: float) -> Motion:
        """Return the step that begins after this many of braking."""
        p, v = advance(*self.current, self.dt)
        if not self.lag:
            return Motion(p, 0 * v, 0 * v)
        left = v * max(1 - self.dt / self.lag, 0.0) ** steps
        return Motion(p + (self.lag - self.dt / 2) * (v - left), left, -left / self.lag)


@dataclass(frozen=True)
class Setpoint:
    """Where the robots should be from a call on.

    Attributes:
        status: the shield's, or "lagging".
        errors: each robot's measured distance from its setpoint; NaN if unknown.
        beacon: from a ``RobotPilot``, the bytes to broadcast.
        held_by: what holds a robot that is stalled, such as "link"; otherwise empty. From a
            ``Pilot``, a tuple with one for each robot.
    """

    status: Status
    errors: Floats
    _path: Path
    _called: float  # the time of the call on that path
    beacon: bytes = b""
    held_by: str | tuple[str, ...] = ""

    @property
    def due(self) -> float:
        """The seconds after the call from which the next one plans a new step, a little early."""
        return 0.7 * self._path.dt - self._called

    def at(self, t: float) -> tuple[Floats, Floats, Floats]:
        """Return positions, velocities and accelerations ``t`` seconds after the call.

        Past ``dt`` they brake to rest, so a late call is safe.
        """
        # A timer may fire a little early, too.
        if not t >= -self._path.dt:
            raise ValueError(f"t must be 0 or more, got {t}")
        return self._path.at(self._called + max(t, 0.0))


class StepClock:
    """Ties a twin's steps to a clock. A time of None means exactly one step after the last call."""

    def __init__(self, scenario: Scenario, position: Floats) -> None:
        s = scenario
        standing = Motion(position.copy(), 0 * position, 0 * position)
        self.path = Path(standing, standing, s.dt, s.integrator.lag)
        # The clock's reading at the path's time 0, and at the last call.
        self._began: float | None = None
        self._called = -math.inf

    def steps_due(self, now: float | None) -> int:
        """Count the steps from the current one to that which begins nearest ``now``."""
        if now is not None and not (isinstance(now, Real) and abs(now) < 1e12):
            raise ValueError(f"now must be a time in seconds, got {brief(now)}")
        if now is not None and now < self._called:
            raise ValueError(f"now must not go back, but is {self._called - now:.3g} s earlier")
        return max(round(self.elapsed(now) / self.path.dt), 0)

    def elapsed(self, now: float | None) -> float:
        """Return the path's time at ``now``."""
        return self.path.dt if now is None or self._began is None else float(now) - self._began

    def position(self, now: float | None) -> Floats:
        return self.path.at(self.elapsed(now))[0]

    def add(self, motion: Motion) -> None:
        self.path = self.path._replace(previous=self.path.current, current=motion)

    def setpoint(self, now: float | None, steps: int, status: Status, errors: Floats) -> Setpoint:
        """Close a call, in which the path has moved on by ``steps``."""
        called = self.elapsed(now) - steps * self.path.dt
        if now is not None:
            self._began = float(now) - called
            self._called = float(now)
        elif self._began is not None:
            self._began += self.path.dt
        return Setpoint(status, errors, self.path, called)


class ErrorWatch:
    """Watches how far the real robots are from their twins."""

    def __init__(self, scenario: Scenario) -> None:
        self._bound = scenario.tracking_error
        self._warned = False
        self.largest = 0.0

    def note(self, offsets: Floats) -> Floats:
        """Return the length of each offset, and keep the largest."""
        errors = np.asarray(np.sqrt((offsets * offsets).sum(axis=-1)))
        self.largest = float(np.fmax.reduce(errors, axis=None, initial=self.largest))
        if not self._bound and self.largest > 1e-6 and not self._warned:
            self._warned = True
            warnings.warn(NO_BOUND, SwarmWarning, stacklevel=3)
        return errors

    def is_lagging(self, errors: Floats) -> bool:
        """With no bound there is nothing to wait for, but a missing robot."""
        return not (errors <= (self._bound or np.inf)).all()


def require_real(scenario: Scenario, layout_too: bool = True) -> None:
    """Refuse what has no meaning for real robots."""
    s = scenario
    for key, used in (
        ("disturbance", s.disturbance),
        ("hostile_motion", s.hostile_motion != "none"),
        ("attack", s.attack_steers),
        ("hostile_obeys", s.non_cooperative),
    ):
        if used:
            raise ValueError(f"{key}: does not go with real robots, which all follow their twins")
    if layout_too and s.draws_layout and s.layout_seed is None:
        raise ValueError("this scenario draws its obstacles; give the real ones, or a layout_seed")


def steps_to_rest(scenario: Scenario, speed: float, rest: float = REST) -> int:
    """Count the steps of braking that take ``speed`` below ``rest``."""
    lag = scenario.integrator.lag
    kept = 1 - scenario.dt / lag if lag else 0.0
    return max(math.ceil(np.log(rest / speed) / np.log(max(kept, 1e-300))), 1)
