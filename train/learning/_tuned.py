"""Find the built-in recipe that was tuned for a scenario."""

from pathlib import Path

from robust_swarm_env._support.toml import read_toml
from robust_swarm_env.scenario.components import find
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.tasks.base import task_class

_NEEDS = Path(__file__).with_name("recipe_needs.toml")


def tuned_recipe_name(scenario: Scenario) -> str:
    """Return the scenario's name, or none if it only shares that with a built-in recipe."""
    needs = read_toml(_NEEDS)
    # The file's keys are folded.
    name = scenario.name.replace("-", "_")
    fits = scenario.name not in needs["general"]
    if key := needs["keys"].get(name):
        fits = bool(getattr(scenario, key))
    if task := needs["tasks"].get(name):
        fits = issubclass(task_class(scenario), find(task, "task"))
    return scenario.name if fits else ""
