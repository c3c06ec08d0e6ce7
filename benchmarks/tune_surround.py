"""Tune the gains of ``surround`` by the cross-entropy method.

python benchmarks/tune_surround.py SCENARIO SHIELD [RECIPE]

With a recipe, it tunes across that recipe's conditions.
"""

import sys

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.tasks._surround import Gains, surround_with
from robust_swarm_env.train.learning.recipe import load_recipe

CANDIDATES, EPISODES, ELITE, ROUNDS = 40, 4, 8, 16


def watched(simulator: Simulator, candidates: np.ndarray, seeds: list[int]) -> np.ndarray:
    """Let all candidates meet the same episodes."""
    gains = Gains(*candidates.repeat(EPISODES, axis=0).T[..., None, None])
    simulator.reset(seeds * CANDIDATES)
    for _ in range(simulator.max_steps):
        step = simulator.step(surround_with(gains, simulator.world))
    return step.metrics["watched"].reshape(CANDIDATES, EPISODES).mean(axis=1)


def tune(scenarios: list[rse.Scenario], shield: str) -> Gains:
    simulators = [shielded_simulator(s, CANDIDATES * EPISODES, shield) for s in scenarios]
    rng = np.random.default_rng(0)
    mean = np.array(Gains())
    deviation = 0.5 * np.abs(mean) + Gains(0.5, 0.2, 0, 0, 0.5, 0, 0, 0.3, 2, 0.5)
    for number in range(ROUNDS):
        candidates = rng.normal(mean, deviation, (CANDIDATES, len(mean)))
        seeds = rng.integers(2**40, 2**62, size=EPISODES).tolist()
        scores = watched(simulators[number % len(simulators)], candidates, seeds)
        elite = candidates[scores.argsort()[-ELITE:]]
        mean = 0.3 * mean + 0.7 * elite.mean(axis=0)
        deviation = 0.5 * deviation + 0.5 * elite.std(axis=0)
        print(f"round {number}: {scores.mean():.1%} watched", flush=True)
    return Gains(*mean.round(2).tolist())


if __name__ == "__main__":
    name, shield, *recipe = sys.argv[1:]
    conditions = load_recipe(recipe[0]).conditions if recipe else [{}]
    print(tune([rse.load_scenario(name, **keys) for keys in conditions], shield))
