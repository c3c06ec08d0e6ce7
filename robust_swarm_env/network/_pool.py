"""A list of attacks, of which each episode draws one."""

from collections.abc import Sequence

import numpy as np

from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.world._views import ask, checked_answer
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.state import World

from .attacks import Attack, lies_of
from .consensus import messages_of, whole_lies


class Pool(Attack):
    """Every attack runs in every world, so that none depends on the batch. One counts in each."""

    def __init__(self, attacks: Sequence[Attack]) -> None:
        self._attacks = attacks
        self._drawn = np.zeros(0, np.int64)

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        if not len(self._drawn):
            self._drawn = np.zeros(len(world.steps), np.int64)
        self._drawn[index] = rng.integers(len(self._attacks))
        for attack, own in zip(self._attacks, rng.spawn(len(self._attacks)), strict=True):
            ask(attack.reset, world, index, own)

    def _chosen(self, answers: Sequence[Array]) -> Array:
        return np.stack(answers)[self._drawn, np.arange(len(self._drawn))]

    def messages(self, world: World) -> Floats:
        worlds, n, size = messages_of(world).shape
        shape = worlds, len(world.scenario.malicious), n, size
        each = [whole_lies(world, lies_of(world, attack, size), size) for attack in self._attacks]
        return self._chosen([np.broadcast_to(lies, shape) for lies in each])

    def forge_shared(self, world: World, honest: Floats) -> Floats:
        shape = *honest.shape[:2], world.scenario.robots, honest.shape[3]
        each = [ask(attack.forge_shared, world, honest) for attack in self._attacks]
        return self._chosen([np.broadcast_to(lies, shape) for lies in each])

    def silence(self, world: World) -> Bools:
        shape = world.values.shape[:2]
        each = [np.asarray(ask(attack.silence, world), bool) for attack in self._attacks]
        return self._chosen([np.broadcast_to(silent, shape) for silent in each])

    def motion(self, world: World) -> Floats:
        """Once one attack steers, no policy does. Under the others a liar heads for its goal."""
        s = world.scenario
        along = steer(s, world.velocities, world.goals - world.positions)
        each = [
            checked_answer(attack.motion, world, along.shape)
            if attack.has_own_motion() or s.hostile_motion != "none"
            else along
            for attack in self._attacks
        ]
        return self._chosen(each)
