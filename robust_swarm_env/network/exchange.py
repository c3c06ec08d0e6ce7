"""The simulator's network: rounds in which honest robots follow a rule, and others an attack."""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.world.state import World

from .attacks import lies_of, make_attack, with_lies
from .consensus import consensus_round, make_consensus, rounds_between


class Exchange:
    def __init__(self, world: World) -> None:
        self._world, self.attack = world, make_attack(world.scenario)
        self.rule = make_consensus(world)

    def reset(self, index: int, seed: int) -> None:
        """Begin an episode in one world, whose task has set the reference."""
        world = self._world
        world.values[index, : world.scenario.leaders] = world.reference[index]
        self.rule.reset(world, index)
        # With a generator of its own, no attack changes the episode's other draws.
        self.attack.reset(world, index, np.random.default_rng([seed, 2]))

    def step(self) -> None:
        """Let the leaders measure the reference, and run the rounds that fell within the step."""
        world, s = self._world, self._world.scenario
        world.values[:, : s.leaders] = world.reference[:, None]
        self.rule.advance_state(world)
        rounds = rounds_between(s, world.steps - 1, world.steps)
        for number in range(rounds.max()):
            due = rounds > number
            lies = self.speak(due)
            consensus_round(world, due, number, self._silent(), lies)

    def speak(self, due: Bools) -> Floats | None:
        """Renew ``world.messages`` in some worlds, and return the malicious robots' messages."""
        world = self._world
        if not world.scenario.malicious:
            world.messages[due] = world.values[due]
            return None
        lies = lies_of(world, self.attack, size := self.rule.messages(world).shape[2])
        world.messages[due] = with_lies(world, lies)[due]
        is_whole = lies.shape[3] == size != world.values.shape[2]
        return lies if is_whole else np.require(self.rule.claim(world, lies), float, ["C", "W"])

    def _silent(self) -> Bools | None:
        world = self._world
        if not world.scenario.malicious:
            return None
        given, shape = np.asarray(self.attack.silence(world), bool), world.values.shape[:2]
        try:
            return np.asarray(np.broadcast_to(given, shape) & world.is_malicious)
        except ValueError:
            name = f"{type(self.attack).__name__}.silence()"
            raise ValueError(f"{name} must broadcast to {shape}, got {given.shape}") from None
