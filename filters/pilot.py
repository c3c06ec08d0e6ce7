"""Steer real robots: certify an ideal twin of each, and let its own controller follow that.

While every robot is within ``tracking_error`` of its twin, the limits that the shield keeps for the
twins imply the true ones. When one is not, the twins brake and wait.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array, measured_array
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.envs.pettingzoo_env import agent_names, stack_actions
from robust_swarm_env.network.consensus import consensus_round
from robust_swarm_env.scenario.model import REST, Scenario
from robust_swarm_env.simulation.shielding import LAGGING, Status
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.stalls import CAUSE_NAMES
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.dynamics import held_motion, steer
from robust_swarm_env.world.movers import NO_MOVERS, SENSED, Movers, later, sensed_movers

from ._names import ShieldSource
from .base import Shield
from .factory import shield_for
from .setpoint import ErrorWatch, Motion, Setpoint, StepClock, require_real, steps_to_rest


class Twins(Simulator):
    """A batch of ideal swarms that wait for their real ones."""

    def __init__(self, scenario: Scenario, worlds: int, shield: ShieldSource | None) -> None:
        require_real(scenario, layout_too=False)
        super().__init__(scenario, worlds, None if shield is None else shield_for(shield, scenario))

    def lead(self, actions: Floats, errors: Floats) -> tuple[Step, Motion]:
        """Step the twins, given each real robot's measured error (worlds, robots)."""
        s = self.scenario
        p = self.world.positions
        v = self.world.velocities
        # With no bound there is nothing to wait for, but a missing robot.
        lagging = np.asarray(~(errors <= (s.tracking_error or np.inf)).all(axis=1))
        actions = actions.copy()
        actions[lagging, :, : s.dimensions] = steer(s, v, 0 * v)[lagging]
        step = Simulator.step(self, actions)
        self.is_lagging = lagging
        if step.filtered:
            step.filtered.status[lagging] = LAGGING
        return step, Motion(p, *held_motion(s, v, step.applied * s.max_control))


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
            raise ValueError(f"expected a shield from make_shield, got {brief(shield)}")
        s = self._scenario = shield.scenario
        require_real(s)
        self.twins = Twins(s.model_copy(update=SENSED), 1, shield)
        self.twins.reset(
            [seed],
            options={"positions": finite_array(positions, (s.robots, s.dimensions), "positions")},
        )
        self._achieved = self._done = False
        self._status = Status.PASSED
        self._grid = StepClock(s, self.twins.world.positions[0])
        self._watch = ErrorWatch(s)
        self.largest_error = 0.0
        self._warm_up()

    def _warm_up(self) -> None:
        """Compile and load on a copy all that a flight may need, before the robots move."""
        twins = copy.deepcopy(self.twins)
        world = twins.world
        shield = twins.shield
        twins.lead(0 * world.positions, np.zeros(world.positions.shape[:2]))
        twins.observe()
        consensus_round(world, np.ones(1, dtype=bool))
        assert isinstance(shield, Shield)
        shield.holding(np.zeros(1, np.int64), world, world.positions)
        shield.warm_up(world.positions, world.obstacles)

    @property
    def done(self) -> bool:
        """Whether the twins have achieved the scenario's task, and then come to rest."""
        return self._done

    @property
    def truncated(self) -> bool:
        """Whether ``max_steps`` have passed with the task not done. The twins then are at rest."""
        return not self._achieved and int(self.twins.world.steps[0]) >= self._scenario.max_steps

    def observations(self) -> dict[str, Array]:
        """Return what a policy observes of the twins, by agent."""
        return dict(zip(agent_names(self._scenario), self.twins.observe()[0], strict=True))

    def __call__(
        self, measured: Any, desired: Any, *, now: float | None = None, movers: Movers = None
    ) -> Setpoint:
        """Return the next step's setpoint.

        Args:
            measured: (robots, dimensions) positions. None or NaN, for all or some, is missing.
            desired: (robots, dimensions) controls in SI units, or a policy's actions by agent.
                With a ``message_size``, each control is followed by the robot's message.
            now: the time of this call in seconds, such as ``time.monotonic()``. With it, calls may
                be early, late or missed. Without it, each call counts as ``dt`` after the last.
            movers: those that are sensed now, as for a shield.
        """
        s = self._scenario
        if isinstance(desired, Mapping):
            actions = stack_actions(s, desired)
        else:
            actions = finite_array(desired, (s.robots, s.action_size), "desired").copy()
            actions[:, : s.dimensions] /= s.max_control
        places = measured_array(measured, (s.robots, s.dimensions), agent_names(s))
        grid = self._grid
        due = grid.steps_due(now)
        world = self.twins.world
        walking = sensed_movers(s, movers)
        world.movers = NO_MOVERS[None]
        errors = self._watch.note(places - grid.position(now))
        self.largest_error = self._watch.largest
        # In a missed step the robots braked, as the last setpoint told them to.
        for _ in range(min(due - 1, steps_to_rest(s, s.max_speed, 1e-12))):
            self._step(None, 0 * errors, is_missed=True)
        world.movers = later(walking, due * s.dt - grid.elapsed(now))[None]
        if due:
            self._step(None if self._must_stop() else actions, errors)
        causes = tuple(CAUSE_NAMES[world.held_by[0]])
        return replace(grid.setpoint(now, due, self._status, errors), held_by=causes)

    def _must_stop(self) -> bool:
        """Return whether the twins are braking to end the flight at rest."""
        s = self._scenario
        world = self.twins.world
        left = s.max_steps - int(world.steps[0])
        # One more step may bring them to top speed.
        return not self._done and (self._achieved or 0 < left <= steps_to_rest(s, s.max_speed))

    def _step(self, actions: Floats | None, errors: Floats, is_missed: bool = False) -> None:
        """Move the twins on by a step. With no ``actions`` they brake."""
        twins = self.twins
        v = twins.world.velocities
        wanted = steer(self._scenario, v, 0 * v) if actions is None else actions[None]
        shield = twins.shield
        # A missed step is over, so no shield can change it any more.
        twins.shield = None if is_missed else shield
        try:
            step, motion = twins.lead(wanted, errors[None])
        finally:
            twins.shield = shield
        self._grid.add(Motion(*(x[0] for x in motion)))
        if step.filtered:
            self._status = list(Status)[step.filtered.status[0]]
        if actions is None and self._status == Status.PASSED:
            self._status = Status.CORRECTED
        self._achieved |= bool(step.success[0])
        self._done |= self._achieved and bool(np.abs(self.twins.world.velocities).max() < REST)
