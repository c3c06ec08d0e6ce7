"""Make what a recipe trains with: its scenarios, shield, simulator, teacher and opponent."""

from typing import Any

from robust_swarm_env.agents.attacker import AttackersSimulator
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.filters import Shield, make_shield
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import attacker_files
from robust_swarm_env.simulation.attackers import has_agents, require_no_agents
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.train.robots.config import RobotConfig
from robust_swarm_env.train.robots.tracking import TrackedSimulator

from .recipe import Recipe


def training_shield(scenario: Scenario, recipe: Recipe) -> Shield:
    shield = make_shield(recipe.whole_shield, scenario)
    if recipe.shaping.rows:
        shield.report_violations()
    return shield


def opponent_in(recipe: Recipe, scenario: Scenario) -> Any:
    return recipe.opponent and load_any(recipe.opponent, scenario, recipe.vec_normalize)


def teacher_in(recipe: Recipe, scenario: Scenario) -> Any:
    return recipe.teacher and load_any(recipe.teacher, scenario, recipe.vec_normalize)


def under_conditions(scenario: Scenario, recipe: Recipe) -> list[Scenario]:
    """Return the scenario under each of a recipe's conditions, or else alone."""
    scenarios = []
    for number, keys in enumerate(recipe.conditions):
        try:
            scenarios.append(load_scenario(scenario, **keys))
        except ValueError as error:
            raise ValueError(f"conditions[{number}]: {error}") from None
        if "map" in keys or ("attack" in keys and attacker_files(scenarios[-1])):
            raise ValueError(
                f"conditions[{number}]: names a file, which a run folder would lack; give maps and "
                "learned attackers in the scenario"
            )
    return scenarios or [scenario]


def training_simulator(
    scenario: Scenario, worlds: int, shield: Any, team: Any = None, rig: RobotConfig | None = None
) -> Simulator:
    """With a frozen ``team``, the attackers learn."""
    if rig:
        return TrackedSimulator(scenario, worlds, shield, rig, resets_apart=True)
    if not team:
        require_no_agents(scenario)
        return Simulator(scenario, worlds, shield)
    if not has_agents(scenario):
        raise ValueError('attack: attackers learn with attack = "agent" and a malicious robot')
    return AttackersSimulator(scenario, worlds, shield, team)
