"""Improve a PPO actor by evolution strategies (Salimans et al., 2017).

PPO's noise changes with every step, so it never tries a wider formation. Here each world flies with
its own weights, and pairs with opposite changes meet the same episode. The weights then move toward
the better of each pair. An encoder stays as PPO left it.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Array
from robust_swarm_env.agents.learned import Policy, forward
from robust_swarm_env.agents.sb3_actors import policy_of, set_actor_layers
from robust_swarm_env.simulation.simulator import Simulator

from ._setup import training_simulator
from .recipe import EvolutionSettings
from .training_env import TrainingEnv

_MOMENTUM = 0.9


def evolve(
    model: Any,
    env: TrainingEnv,
    settings: EvolutionSettings,
    generations: int,
    about: dict[str, Any],
    seed: int,
    others: Sequence[TrainingEnv] = (),
) -> None:
    """Run some generations in ``env``, which keeps the tally, and in ``others`` in turn."""
    simulators = [
        training_simulator(
            x.scenario, 2 * settings.pairs, copy.deepcopy(x.simulator.shield), x.team, x.rig
        )
        for x in (env, *others)
    ]
    rng = np.random.default_rng(seed)
    pairs = settings.pairs
    policy = policy_of(model, about)
    # Each layer's bias is its last row.
    weights = [np.vstack(layer) for layer in policy.layers]
    momenta = [0 * layer for layer in weights]
    env.tally.begin(2 * pairs)
    for generation in range(generations):
        simulator = simulators[generation % len(simulators)]
        noises = [rng.standard_normal((pairs, *layer.shape), np.float32) for layer in weights]
        tried = [
            w + settings.deviation * np.r_[e, -e] for w, e in zip(weights, noises, strict=True)
        ]
        seeds = rng.integers(2**40, 2**62, size=pairs).tolist()
        simulator.reset(seeds + seeds)
        returns = _returns(simulator, env, policy, tried, model, settings)
        gains = returns[:pairs] - returns[pairs:]
        # A single lucky episode must not decide.
        gains = (gains / (gains.std() + 1e-12)).clip(-2, 2).astype(np.float32)
        for layer, momentum, noise in zip(weights, momenta, noises, strict=True):
            momentum += (1 - _MOMENTUM) * (np.tensordot(gains, noise, 1) / pairs - momentum)
            layer += settings.rate * momentum
    layers = [(layer[:-1], layer[-1]) for layer in weights]
    set_actor_layers(model, [policy.pool, *layers] if policy.pool else layers)


def _returns(
    simulator: Simulator,
    env: TrainingEnv,
    policy: Policy,
    layers: list[Array],
    model: Any,
    settings: EvolutionSettings,
) -> Array:
    """Return what each world earns with its own weights, until it ends or at the horizon."""
    world = simulator.world
    by_world = [(layer[:, :-1], layer[:, -1:]) for layer in layers]
    total = np.zeros(len(layers[0]))
    live = np.ones(len(layers[0]), bool)
    for left in reversed(range(settings.horizon or simulator.max_steps)):
        step = simulator.step(forward(policy, simulator.observe(), by_world).astype(float))
        ended = live & (step.terminated | step.truncated | (left == 0))
        model.num_timesteps += env.tally.add(step, ended, live)
        if settings.metric is None:
            total += live * env.shaped(step, world)[:, simulator.learners].mean(axis=1)
        else:
            total = np.where(live, (-1 if env.team else 1) * step.metrics[settings.metric], total)
        live &= ~ended
        if not live.any():
            break
    return total
