"""Let simulated robots follow their twins, and judge them on their true positions."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.filters import Shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.pilot import Twins
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.monitor import KINDS, Monitor
from robust_swarm_env.simulation.shielding import LAGGING
from robust_swarm_env.simulation.simulator import Options, Seed, Simulator
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.dynamics import advance
from robust_swarm_env.world.state import World

from .config import RobotConfig


def simulator_for(
    scenario: Scenario, worlds: int, shield: str | Shield, rig: RobotConfig | None
) -> Simulator:
    """Make a simulator of ideal robots, or of those of a rig."""
    if rig is None:
        return shielded_simulator(scenario, worlds, shield)
    return TrackedSimulator(scenario, worlds, shield, rig)


class TrackedSimulator(Twins):
    """A policy sees the twins in ``world``. Violations and success are the true robots'."""

    def __init__(
        self, scenario: Scenario, worlds: int, shield: str | Shield, rig: RobotConfig
    ) -> None:
        if scenario.mover_count:
            raise ValueError("movers: a simulated robot is never quite at rest; use ideal robots")
        super().__init__(scenario, worlds, shield)
        self._rig, self._robot = rig, copy.deepcopy(rig.robot)
        self._ticks = math.ceil(scenario.dt * rig.robot.rate - 1e-9)
        self._tick = scenario.dt / self._ticks

    def reset(
        self,
        seeds: Sequence[Seed] | None = None,
        indices: Ints | None = None,
        options: Options | Sequence[Options] = None,
    ) -> None:
        if indices is not None:
            raise ValueError("the worlds of a flight reset together")
        super().reset(seeds, None, options)
        p = self._true = self._before = self.world.positions.copy()
        self._robot.reset(p.reshape(-1, p.shape[2]).copy(), self._tick)
        self._judge = Monitor(self.scenario.model_copy(update={"dt": self._tick}))
        self._noises = [self.generator(index).spawn(1)[0] for index in range(len(p))]
        # What is on its way to the robots, and back.
        waiting = math.ceil(self._rig.delay / self._tick - 1e-9) + 1
        self._setpoints = deque([(p, 0 * p, 0 * p)] * waiting, waiting)
        self._measured = deque([p] * waiting, waiting)
        self._largest, self._lagged = np.zeros(len(p)), np.zeros(len(p))

    def step(self, actions: Floats, attacker_actions: Floats | None = None) -> Step:
        errors = np.linalg.norm(self._measured[0] - self.world.positions, axis=2)
        step, motion = self.lead(actions, errors)
        shape, violations = self._true.shape, np.zeros_like(step.violations)
        noises = np.stack(
            [rng.normal(0, self._rig.noise, (self._ticks, *shape[1:])) for rng in self._noises], 1
        )
        for tick, noise in enumerate(noises):
            self._setpoints.append((*advance(*motion, tick * self._tick), motion[2]))
            # To a controller, a wrong position of its own is a wrong setpoint.
            p, v, a = (x.reshape(-1, shape[2]) for x in self._setpoints[0])
            moved = self._robot.step(p - noise.reshape(p.shape), v.copy(), a.copy())
            self._before = self._true
            self._true = finite_array(moved, p.shape, "the robots' positions").reshape(shape)
            self._measured.append(self._true + noise)
            straight, still = (self._true - self._before) / self._tick, np.zeros(shape)
            violations |= self._judge.judge(
                self._before, straight, still, still, self.world.obstacles
            )
            off = self._true - advance(*motion, (tick + 1) * self._tick)[0]
            self._largest = np.maximum(self._largest, np.linalg.norm(off, axis=2).max(axis=1))

        # A real robot's speed is its own controller's business.
        violations[..., KINDS.index("control")] = step.violations[..., KINDS.index("control")]
        failed = violations.any(axis=(1, 2)) & self.scenario.end_on_violation
        success = np.asarray(self.task.done(self.true_world()), dtype=bool) & ~failed
        assert step.filtered is not None
        self._lagged += step.filtered.status == LAGGING
        metrics = {"largest_error": self._largest, "lagging": self._lagged / self.world.steps}
        return replace(
            step,
            violations=violations,
            success=success,
            terminated=success | failed,
            truncated=(self.world.steps >= self.max_steps) & ~(success | failed),
            metrics=step.metrics | metrics,
        )

    def true_world(self) -> World:
        world = copy.copy(self.world)
        world.positions, world.velocities = self._true, (self._true - self._before) / self._tick
        return world
