"""Steer real robots: certify an ideal twin of each, and let its own controller follow that.

While every robot is within ``tracking_error`` of its twin, the limits that the shield keeps for the
twins imply the true ones. When one is not, the twins brake and wait.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.envs.pettingzoo_env import agent_names, stack_actions
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import LAGGING, Status
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.dynamics import advance, held_motion, steer

from .base import Shield
from .factory import shield_for

# The start, the velocity and the acceleration of each twin's path through a step.
Motion = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Setpoint:
    """Where the robots should be throughout one step.

    Attributes:
        status: the shield's, or "lagging".
        errors: (robots,), each one's measured distance from its setpoint; NaN if unknown.
    """

    status: Status
    errors: Floats
    _motion: Motion
    _dt: float

    def at(self, t: float) -> tuple[Floats, Floats, Floats]:
        """Return positions, velocities and accelerations ``t`` seconds into the step."""
        if not -1e-9 <= t <= self._dt + 1e-9:
            raise ValueError(f"t must be from 0 to dt = {self._dt:g} s, got {t}")
        return *advance(*self._motion, t), self._motion[2].copy()


class Twins(Simulator):
    """A batch of ideal swarms that wait for their real ones."""

    def __init__(self, scenario: Scenario, worlds: int, shield: str | Shield) -> None:
        s = scenario
        for key, used in (
            ("disturbance", s.disturbance),
            ("hostile_motion", s.hostile_motion != "none"),
            ("hostile_obeys", s.at_large),
        ):
            if used:
                raise ValueError(
                    f"{key}: does not go with real robots, which all follow their twins"
                )
        super().__init__(s, worlds, shield_for(shield, s))

    def lead(self, actions: Floats, errors: Floats) -> tuple[Step, Motion]:
        """Step the twins, given each real robot's measured error (worlds, robots)."""
        s, p, v = self.scenario, self.world.positions, self.world.velocities
        # With no bound there is nothing to wait for, but a missing robot.
        lagging = np.asarray(~(errors <= (s.tracking_error or np.inf)).all(axis=1))
        step = Simulator.step(self, np.where(lagging[:, None, None], steer(s, v, 0 * v), actions))
        assert step.filtered is not None
        step.filtered.status[lagging] = LAGGING
        return step, (p, *held_motion(s, v, step.applied * s.max_control))


class Pilot:
    """Turns measured positions and desired controls into setpoints. Call it every ``dt``.

    Args:
        shield: from ``make_shield``, for a scenario with your ``tracking_error``.
        positions: where the robots stand, at rest. It raises UnsafeStartError if that is not safe.
        seed: for what the scenario's task draws, such as its goals.

    Attributes:
        largest_error: the largest distance of a robot from its setpoint so far, in metres.
    """

    largest_error: float

    def __init__(self, shield: Shield, positions: ArrayLike, *, seed: int | None = None) -> None:
        if not isinstance(shield, Shield):
            raise ValueError(f"expected a shield from make_shield, got {shield!r:.60}")
        s = self._scenario = shield.scenario
        if s.draws_layout and s.layout_seed is None:
            raise ValueError(
                "this scenario draws its obstacles; give the real ones, or a layout_seed"
            )
        self._twins = Twins(s, 1, shield)
        self._twins.reset(
            [seed],
            options={"positions": finite_array(positions, (s.robots, s.dimensions), "positions")},
        )
        self._done = self._warned = False
        self.largest_error = 0.0

    @property
    def done(self) -> bool:
        """Whether the twins have achieved the scenario's task."""
        return self._done

    def observations(self) -> dict[str, Array]:
        """Return what a policy observes of the twins, by agent."""
        return dict(zip(agent_names(self._scenario), self._twins.observe()[0], strict=True))

    def __call__(self, measured: Any, desired: Any) -> Setpoint:
        """Return the next step's setpoint.

        Args:
            measured: (robots, dimensions) positions. None or NaN, for all or some, is missing.
            desired: (robots, dimensions) controls in SI units, or a policy's actions by agent.
        """
        s = self._scenario
        if isinstance(desired, Mapping):
            actions = stack_actions(s, desired)
        else:
            actions = finite_array(desired, (s.robots, s.dimensions), "desired") / s.max_control
        errors = np.linalg.norm(self._read(measured) - self._twins.world.positions[0], axis=1)
        self.largest_error = float(errors[np.isfinite(errors)].max(initial=self.largest_error))
        if not s.tracking_error and self.largest_error > 1e-6 and not self._warned:
            self._warned = True
            warnings.warn(
                "tracking_error is 0, so the pilot only measures the error and guarantees nothing",
                stacklevel=2,
            )
        step, (p, v, a) = self._twins.lead(actions[None], errors[None])
        assert step.filtered is not None
        self._done |= bool(step.success[0])
        return Setpoint(list(Status)[step.filtered.status[0]], errors, (p[0], v[0], a[0]), s.dt)

    def _read(self, measured: Any) -> Floats:
        shape = (self._scenario.robots, self._scenario.dimensions)
        try:
            rows = [None] * shape[0] if measured is None else measured
            found = np.array([[np.nan] * shape[1] if row is None else row for row in rows], float)
        except (TypeError, ValueError):
            found = np.empty(0)
        if found.shape != shape:
            raise ValueError(f"measured must have shape {shape}, with None or NaN where missing")
        return np.where(np.isfinite(found), found, np.nan)
