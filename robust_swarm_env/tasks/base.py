"""The task: what robots are rewarded for, what else they observe, and when they are done."""

from collections.abc import Callable, Mapping

import numpy as np

from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.components import class_of, make
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.unused_keys import require_read
from robust_swarm_env.world.markers import Marker
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.state import World

Script = Callable[[World], Floats]


class Task:
    """Subclass this. Most tasks need only ``reset``, ``goals``, ``reward`` and ``done``.

    The base gives no reward and never ends.

    Methods see the whole batch: B worlds of n robots. Each step calls ``advance_state``,
    ``reward``, ``update``, ``goals``, ``done``, ``episode_metrics`` and ``observe``. The arguments
    of ``__init__`` are the task's settings. Each simulator gets its own copy.
    """

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        """Begin an episode in world ``index``, whose robots are placed. Draw only from ``rng``."""

    def goals(self, world: World) -> Floats:
        """Return where each robot believes it should go; broadcasts to (B, n, dimensions)."""
        goal = world.scenario.goal
        return world.positions if goal is None else np.array(goal)

    def reward(self, world: World) -> Floats:
        """Return the reward for the step just taken: (B, n)."""
        return np.zeros(world.positions.shape[:2])

    def done(self, world: World) -> Bools:
        """Return the worlds in which the task is achieved: (B,)."""
        return np.zeros(len(world.steps), dtype=bool)

    # A task that observes or shares more, or that robots run on board, may need the rest.

    observation_size: int = 0
    """How many numbers ``observe`` adds to each robot's observation."""

    reading_size: int = 0
    """How many numbers ``shared_readings`` lets each robot tell those in range."""

    reference_speed: float = 0.0
    """The most that a coordinate of the reference moves in a second. More is a jump."""

    reference_noise: float = 0.0
    """The most that a leader's measurement of a coordinate is off. The simulator draws it."""

    default_shield_name = "certified"
    """The shield that is used where none is named."""

    reads_scenario_keys: tuple[str, ...] | None = None
    """The task keys of the scenario that it reads. Any other that a user gives gets a warning."""

    metric_styles: Mapping[str, MetricStyle] = {}
    """By the names in ``episode_metrics``."""

    named_scripts: Mapping[str, Script] = {}
    """Scripted policies, each a function from the world to actions (B, n, d)."""

    given_goal_points: Floats | None = None
    """During ``reset``: the goals that the environment's ``reset`` was given, if any."""

    is_for_crowds = False
    """With no followers, a start needs no links, and more robots are all leaders too."""

    is_drawn_around_start = False
    """Its draws need only the centre of the start, on which robots on board then agree."""

    @classmethod
    def check_scenario_keys(cls, scenario: Scenario) -> None:
        """Raise a ValueError that names a key with which the task cannot run."""

    @classmethod
    def default_start_area(cls, scenario: Scenario, pitch: float) -> list[list[float]] | None:
        """Return two corners on the floor, for a scenario with no start. ``pitch`` is a spacing."""
        return None

    @classmethod
    def baseline_script_name(cls, scenario: Scenario) -> str:
        """Name the script that a policy is set against."""
        return "full-speed"

    def prepare_batch(self, world: World) -> None:
        """Allocate the task's state, once. It may still set ``observation_size``."""

    def value_size(self, scenario: Scenario) -> int:
        """Return the length of the value that the robots agree on."""
        return 1

    def advance_state(self, world: World) -> None:
        """Take note of the step just taken, so that ``reward`` only needs to read."""

    def update(self, world: World) -> None:
        """Move the task on, after ``reward`` and before ``done``."""

    def observe(self, world: World) -> Floats:
        """Return (B, n, observation_size) numbers, which are clipped to [-1, 1]."""
        return np.zeros((*world.positions.shape[:2], self.observation_size))

    def shared_readings(self, world: World) -> Floats:
        """Return (B, n, reading_size) numbers, which are clipped to [-1, 1]."""
        return np.zeros((*world.positions.shape[:2], self.reading_size))

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        """Return the episode's figures so far, each (B,), for infos, summaries and reports."""
        return {}

    def picture_markers(self, world: World, index: int) -> list[Marker]:
        """Return what the picture of one world shows of the task."""
        return []

    def feasibility_problems(self, world: World) -> list[str]:
        """Describe what makes the first world's episode impossible, for ``check``."""
        return []

    def given_goal_count(self, scenario: Scenario) -> int:
        """Return how many goals the environment's ``reset`` may be given."""
        return 0

    def decoy_value(self, world: World) -> Floats | None:
        """Return a false value (B, k) that would mislead the swarm, for the ``decoy`` attack."""
        return None

    def observed_time_span(self, scenario: Scenario) -> float:
        """Return the seconds over which the time in ``observe_place`` runs from -1 to 1."""
        return scenario.max_steps * scenario.dt

    def route_remaining(self, world: World) -> Floats | None:
        """If the goals lie along one route, return how much of it each robot has left: (B, n)."""
        return None

    def stages_passed(self, world: World) -> int:
        """Return how many goals in a row the first world has reached. Robots on board share it."""
        return 0

    def set_stage(self, world: World, stage: int) -> None:
        """Put the first world back or forward to this many stages passed, at most all of them."""

    def reference_epoch(self, world: World) -> int:
        """Return how often the first world's reference has jumped. Leaders on board need that."""
        return self.stages_passed(world)


class NoTask(Task):
    reads_scenario_keys = ("goal",)


def task_class(scenario: Scenario) -> type[Task]:
    """Return the class of a scenario's task, or the base if it has no usable one."""
    found = class_of(scenario.task, "task")
    return found if isinstance(found, type) and issubclass(found, Task) else Task


def make_task(scenario: Scenario) -> Task:
    """Return a fresh copy of the task that the scenario names or holds."""
    is_task = issubclass(class_of(scenario.task, "task") or Task, Task)
    task: Task | None = make(scenario.task, "task", Task) if is_task else None
    if task is None:
        raise ScenarioError(f"task: {brief(scenario.task)} is not a robust_swarm_env.Task")
    try:
        require_read(scenario, task)
        task.check_scenario_keys(scenario)
    except ValueError as error:
        raise ScenarioError(f"{scenario.name}: {error}") from None
    return task


def progress(world: World, goals: Floats) -> Floats:
    """Return how much nearer ``goals`` the step took each robot, in seconds at top speed."""
    before = np.linalg.norm(goals - world.previous_positions, axis=-1)
    after = np.linalg.norm(goals - world.positions, axis=-1)
    return np.asarray((before - after) / world.scenario.max_speed)
