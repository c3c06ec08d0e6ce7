"""The task: what robots are rewarded for, what else they observe, and when they are done."""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.state import World


class Task:
    """Subclass this and override what you need. The base gives no reward and never ends.

    Methods see the whole batch: B worlds of n robots. Each simulator gets its own copy.
    """

    observation_size: int = 0
    """How many numbers ``observe`` adds to each robot's observation."""

    # The goals that ``reset`` was given for this episode, if a built-in task takes any.
    _given: Floats | None = None
    # Whether its draws lie around the centre of the swarm's start.
    _is_around_start = False

    def value_size(self, scenario: Scenario) -> int:
        """Return the length of the value that the robots agree on."""
        return 1

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        """Begin an episode in world ``index``, whose robots are placed. Draw only from ``rng``."""

    def goals(self, world: World) -> Floats:
        """Return where each robot believes it should go; broadcasts to (B, n, dimensions)."""
        goal = world.scenario.goal
        return world.positions if goal is None else np.array(goal)

    def reward(self, world: World) -> Floats:
        """Return the reward for the step just taken: (B, n)."""
        return np.zeros(world.positions.shape[:2])

    def update(self, world: World) -> None:
        """Move the task on, after ``reward`` and before ``done``."""

    def done(self, world: World) -> Bools:
        """Return the worlds in which the task is achieved: (B,)."""
        return np.zeros(len(world.steps), dtype=bool)

    def observe(self, world: World) -> Floats:
        """Return (B, n, observation_size) numbers, which are clipped to [-1, 1]."""
        return np.zeros((*world.positions.shape[:2], self.observation_size))

    def _goal_count(self, scenario: Scenario) -> int:
        """Return how many goals ``reset`` may be given."""
        return 0

    def _leg(self, world: World) -> int:
        """Return how many goals in a row the first world has reached."""
        return 0

    def _skip_to(self, world: World, leg: int) -> None:
        """Let the first world catch up with robots that know of so many."""

    def _faults(self, world: World) -> list[str]:
        """Describe what makes the first world's episode impossible."""
        return []

    def _figures(self, world: World) -> dict[str, Floats]:
        """Return a built-in task's own numbers for infos and tables, each (B,)."""
        return {}


def progress(world: World, goals: Floats) -> Floats:
    """Return how much nearer ``goals`` the step took each robot, in seconds at top speed."""
    before = np.linalg.norm(goals - world.previous_positions, axis=-1)
    after = np.linalg.norm(goals - world.positions, axis=-1)
    return np.asarray((before - after) / world.scenario.max_speed)
