"""Split what a first run compiles between two processes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from robust_swarm_env._support.waiting import waiting
from robust_swarm_env.scenario.components import BUILT_IN, split
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from .base import Shield


def compile_ahead(scenario: Scenario, make: Callable[[Scenario], Shield]) -> None:
    """Leave a shield's step and the simulator's to be compiled. None of a user's code runs."""
    if waiting.may_delegate:
        names = {key: split(getattr(scenario, key))[0] for key in BUILT_IN}
        fields = Scenario.model_fields
        ours = {key: fields[key].default for key in names if names[key] not in list(BUILT_IN[key])}
        plain = scenario.model_copy(update={**ours, "attack": "random", "barriers": ()})
        waiting.jobs = [partial(_filter, plain, make), partial(_step, plain)]


def _filter(scenario: Scenario, make: Callable[[Scenario], Shield]) -> None:
    world = Simulator(scenario).world
    p, v = world.positions, world.velocities
    shield = make(scenario)
    # The check of a start shares this code, and is needed first.
    Shield.holding(shield, np.zeros(1, np.int64), world, v)
    shield.checked_filter(p, v, v, world.obstacles, world.movers)


def _step(scenario: Scenario) -> None:
    simulator = Simulator(scenario)
    simulator.reset([0])
    simulator.try_out()
