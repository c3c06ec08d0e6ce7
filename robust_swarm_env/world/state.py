"""The state of a batch of worlds, as tasks, attacks and scripted policies see it."""

import copy
from typing import Any

import numpy as np

from robust_swarm_env._support.jit import interpreted
from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.scenario.columns import (
    COLUMNS,
    MOVER_COLUMNS,
)
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import drawn_rows, obstacle_table

from .obstacle_index import FEW_OBSTACLES, ObstacleIndex, ObstacleIndexer, ObstacleIndexes, index_in


class World:
    """A batch of worlds that share a scenario. B is worlds, n robots, d dimensions.

    Attributes:
        positions, previous_positions, velocities: (B, n, d), in SI units.
        goals: (B, n, d), where each robot believes it should go.
        reference: (B, k), the leaders' value; k is the task's ``value_size``.
        values: (B, n, k), each robot's honest estimate of it.
        messages: (B, n, k), what each robot last sent; malicious robots lie here.
        obstacles: (B, obstacles, 10), the table that ``scenario.columns`` describes.
        movers: (B, movers, 13), such a table too.
        held_by: (B, n), above 0 for a robot that is stalled; see ``simulation.stalls``.
        steps: (B,), steps since each world's reset.
        is_leader, is_malicious, is_controlled: (n,) masks.
        is_observing: (n,), the robots whose observations are read: on board, only that robot.
        policy_messages: (B, n, message_size), what each robot's policy last chose to send.
        heard: (B, n, slots, width), the part of the observation that is named "messages".
        task, consensus, channel: the simulator's own copies of these components.
    """

    def __init__(self, scenario: Scenario, worlds: int, value_size: int = 1) -> None:
        n, d = scenario.robots, scenario.dimensions
        self.scenario = scenario
        self.positions = np.zeros((worlds, n, d))
        self.previous_positions = np.zeros((worlds, n, d))
        self.velocities = np.zeros((worlds, n, d))
        self.goals = np.zeros((worlds, n, d))
        self.reference = np.zeros((worlds, value_size))
        self.values = np.zeros((worlds, n, value_size))
        self.messages = np.zeros((worlds, n, value_size))
        fixed = obstacle_table(scenario)
        self.obstacles: Floats = np.broadcast_to(fixed, (worlds, *fixed.shape))
        # Worlds share a large table that never changes.
        if scenario.draws_layout or len(fixed) <= FEW_OBSTACLES:
            drawn = np.zeros((worlds, drawn_rows(scenario), COLUMNS))
            self.obstacles = np.ascontiguousarray(np.concatenate([self.obstacles, drawn], axis=1))
        self.movers = np.zeros((worlds, scenario.mover_count, MOVER_COLUMNS))
        self.steps = np.zeros(worlds, dtype=np.int64)
        self.held_by = np.zeros((worlds, n), dtype=np.int64)
        self.is_leader = np.arange(n) < scenario.leaders
        self.is_malicious = np.isin(np.arange(n), scenario.malicious)
        self.is_controlled = ~self.is_malicious | (not scenario.attack_steers)
        self.is_observing = np.ones(n, bool)
        self.noise_keys = np.zeros(worlds, dtype=np.uint64)
        self._index = ObstacleIndexer()
        self._indexed: ObstacleIndexes | None = None
        self.task: Any = None
        self.consensus: Any = None
        self.channel: Any = None
        self.policy_messages = np.zeros((worlds, n, scenario.message_size))
        self.heard = np.zeros((worlds, n, 0, 0), np.float32)
        # How many messages came in each episode so far, and how many were sent.
        self.message_counts = np.zeros((worlds, 2), np.int64)
        # For ``_views``: those that were made of it, and what they guard.
        self._views: dict[bool, World] = {}
        self._own_names = frozenset(vars(self))

    @property
    def is_awaited(self) -> Bools:
        """The robots that success waits for: the policy steers them, behind the shield. (n,)"""
        is_free = self.scenario.non_cooperative
        return self.is_controlled & ~self.is_malicious if is_free else self.is_controlled

    @property
    def time(self) -> Floats:
        """Seconds since each world's reset: (B,)."""
        return np.asarray(self.steps * self.scenario.dt, dtype=float)

    def noise(self, size: int, stream: int = 0, hold: int = 1) -> Floats:
        """Return (B, n, size) numbers, uniform in [0, 1), that change every ``hold`` steps.

        They depend only on the episode's seed, the step and ``stream``, so a world gets the same
        numbers in any batch. The library's own streams are negative.
        """
        n = self.scenario.robots
        salt = np.uint64((stream + 2**20) * 0x9E3779B97F4A7C15 % 2**64)
        now = _mix(_mix(self.noise_keys + salt) + (self.steps // hold).astype(np.uint64))
        bits = _mix(now[:, None] + np.arange(n * size, dtype=np.uint64))
        return np.asarray((bits >> np.uint64(11)) * 2.0**-53).reshape(len(now), n, size)

    @property
    def obstacle_indexes(self) -> ObstacleIndexes:
        """The obstacles of all worlds, indexed for the compiled code."""
        self._indexed = self._indexed or self._index(self.obstacles)
        return self._indexed

    def obstacle_index(self, index: int) -> ObstacleIndex:
        """Return those of one world."""
        return interpreted(index_in)(self.obstacle_indexes, index)

    def lay_out(self, index: int, obstacles: Floats) -> None:
        """Give one world its obstacles. Only the simulator calls this."""
        if self.obstacles.flags.writeable:
            self.obstacles[index] = obstacles
            self._indexed = None

    def snapshot(self) -> "World":
        """Copy the state. The scenario, the obstacles and the components are shared."""
        self._indexed = self.obstacle_indexes
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and name != "obstacles":
                setattr(other, name, value.copy())
        return other


def _mix(x: Array) -> Array:
    """Scramble 64-bit integers with the SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> np.uint64(31)))
