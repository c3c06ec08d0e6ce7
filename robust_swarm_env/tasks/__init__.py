"""The built-in tasks, one a file.

``base`` has the class that they and a user's tasks extend, and ``make_task`` finds one by name.
``goals`` and ``feasibility`` serve them all.
"""

import copy

from robust_swarm_env.scenario.components import import_named
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario

from .base import Task
from .course import Course
from .navigate import Navigate
from .relay import Relay
from .search import Search
from .spread import Spread
from .travel import Travel

__all__: list[str] = []

_BUILTIN = {
    "none": Task,
    "course": Course,
    "spread": Spread,
    "relay": Relay,
    "search": Search,
    "travel": Travel,
    "navigate": Navigate,
}


def make_task(scenario: Scenario) -> Task:
    """Return a fresh copy of the task that the scenario names or holds."""
    task = scenario.task
    if isinstance(task, str):
        task = _BUILTIN.get(task) or import_named(task, "task")
    if isinstance(task, type) and issubclass(task, Task):
        return task()
    if not isinstance(task, Task):
        raise ScenarioError(f"task: {scenario.task!r} is not a robust_swarm_env.Task")
    return copy.deepcopy(task)
