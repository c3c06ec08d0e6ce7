"""Let simulated robots follow their twins, and judge them on their true positions."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.filters._names import ShieldSource
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.pilot import Twins
from robust_swarm_env.filters.setpoint import require_real
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.metrics import from_task
from robust_swarm_env.simulation.monitor import KINDS, Monitor
from robust_swarm_env.simulation.simulator import Options, Seed, Simulator
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.dynamics import advance
from robust_swarm_env.world.state import World

from .base import OnePerWorld, Robot
from .config import RobotConfig, make_robot_config


def simulator_for(
    scenario: Scenario, worlds: int, shield: ShieldSource, rig: RobotConfig | None
) -> Simulator:
    """Make a simulator of ideal robots, or of those of a rig."""
    if rig is None:
        return shielded_simulator(scenario, worlds, shield)
    return TrackedSimulator(scenario, worlds, shield, rig)


def tracked_simulator(
    scenario: Scenario, worlds: int, shield: ShieldSource | None, **robot: Any
) -> Simulator:
    """Make the simulator of an environment, given ``robot``, ``noise``, ``delay`` and ``wind``."""
    rig = make_robot_config(robot.pop("robot", None), **robot)
    assert rig is not None
    return TrackedSimulator(scenario, worlds, shield, rig, resets_apart=True)


class TrackedSimulator(Twins):
    """A policy sees the twins in ``world``. Violations and success are the true robots'."""

    _own_metrics = ("largest_error", "lagging")

    def __init__(
        self,
        scenario: Scenario,
        worlds: int,
        shield: ShieldSource | None,
        rig: RobotConfig,
        resets_apart: bool = False,
    ) -> None:
        super().__init__(scenario, worlds, shield)
        self._rig = rig
        self._robot = copy.deepcopy(rig.robot)
        if resets_apart and type(rig.robot).restart is Robot.restart:
            self._robot = OnePerWorld(rig.robot, worlds)
        self._noises: dict[int, np.random.Generator] = {}
        self._fit_ticks()

    def reset(
        self,
        seeds: Sequence[Seed] | None = None,
        indices: Ints | None = None,
        options: Options | Sequence[Options] = None,
    ) -> None:
        before = self.world
        worlds, n, d = self.world.positions.shape
        super().reset(seeds, indices, options)
        p = self.world.positions.copy()
        chosen = np.arange(worlds) if indices is None else indices
        if len(chosen) == worlds:
            if self.world is not before:
                self._fit_ticks()
            self._true = self._before = p
            self._robot.reset(p.reshape(-1, d).copy(), self._tick)
            self._judge = Monitor(self.scenario.model_copy(update={"dt": self._tick}))
            # What is on its way to the robots, and back.
            waiting = math.ceil(self._rig.delay / self._tick - 1e-9) + 1
            self._setpoints = deque([(p, 0 * p, 0 * p)] * waiting, waiting)
            self._measured = deque([p] * waiting, waiting)
            self._largest, self._lagged = np.zeros((2, worlds))
        else:
            self._restart(chosen, p)
            robots = (n * chosen[:, None] + np.arange(n)).ravel()
            self._robot.restart(robots, p[chosen].reshape(-1, d))
        for index in chosen.tolist():
            self._noises[index] = self.generator(index).spawn(1)[0]

    def _restart(self, chosen: Ints, p: Floats) -> None:
        """Forget all that some worlds had on its way."""
        is_new = np.isin(np.arange(len(p)), chosen)
        renew: Any = partial(np.where, is_new[:, None, None])
        self._true, self._before = renew(p, self._true), renew(p, self._before)
        for k, (position, velocity, acceleration) in enumerate(list(self._setpoints)):
            self._setpoints[k] = renew(p, position), renew(0.0, velocity), renew(0.0, acceleration)
            self._measured[k] = renew(p, self._measured[k])
        self._largest, self._lagged = self._largest * ~is_new, self._lagged * ~is_new
        self._judge.forget(chosen.tolist())

    def _fit_ticks(self) -> None:
        if self.scenario.mover_count:
            raise ValueError("movers: a simulated robot is never quite at rest; use ideal robots")
        require_real(self.scenario, layout_too=False)
        self._ticks = math.ceil(self.scenario.dt * self._robot.rate - 1e-9)
        self._tick = self.scenario.dt / self._ticks

    def step(self, actions: Floats, attacker_actions: Floats | None = None) -> Step:
        errors = np.linalg.norm(self._measured[0] - self.world.positions, axis=2)
        step, motion = self.lead(actions, errors)
        shape = self._true.shape
        violations = np.zeros_like(step.violations)
        rngs = [self._noises[index] for index in range(shape[0])]
        noises = np.stack(
            [rng.normal(0, self._rig.noise, (self._ticks, *shape[1:])) for rng in rngs], 1
        )
        barriers = self.barriers
        breach = None
        if barriers:
            breach = np.zeros(shape[:2], bool)
        for tick, noise in enumerate(noises):
            self._setpoints.append((*advance(*motion, tick * self._tick), motion[2]))
            # To a controller, a wrong position of its own is a wrong setpoint.
            p, v, a = (x.reshape(-1, shape[2]) for x in self._setpoints[0])
            moved = self._robot.step(p - noise.reshape(p.shape), v.copy(), a.copy())
            self._before = self._true
            self._true = finite_array(moved, p.shape, "the robots' positions").reshape(shape)
            self._measured.append(self._true + noise)
            straight = (self._true - self._before) / self._tick
            still = np.zeros(shape)
            violations |= self._judge.judge(
                self._before, straight, still, still, self.world.obstacles
            )
            if breach is not None:
                breach |= barriers.breaches(self._true)
            off = self._true - advance(*motion, (tick + 1) * self._tick)[0]
            self._largest = np.maximum(self._largest, np.linalg.norm(off, axis=2).max(axis=1))

        # A real robot's speed is its own controller's business.
        violations[..., KINDS.index("control")] = step.violations[..., KINDS.index("control")]
        step = replace(step, violations=violations, barrier_breach=breach)
        failed = step.cost.any(axis=1) & self.scenario.end_on_violation
        success = from_task(self.true_world(), "done", failed.shape).astype(bool) & ~failed
        self._lagged += self.is_lagging
        metrics = {"largest_error": self._largest, "lagging": self._lagged / self.world.steps}
        return replace(
            step,
            success=success,
            terminated=success | failed,
            truncated=(self.world.steps >= self.max_steps) & ~(success | failed),
            metrics=step.metrics | metrics,
        )

    def true_world(self) -> World:
        world = copy.copy(self.world)
        world.positions = self._true
        world.velocities = (self._true - self._before) / self._tick
        return world
