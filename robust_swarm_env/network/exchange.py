"""The simulator's network: rounds in which honest robots follow a rule, and others an attack."""

from numbers import Real

import numpy as np

from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.state import World

from .attacks import Attack, lies_of, make_attack, with_lies
from .consensus import claims_of, consensus_round, make_consensus, messages_of, rounds_between


class Exchange:
    def __init__(self, world: World) -> None:
        self._world, self.attack = world, make_attack(world.scenario)
        for key in ("reference_speed", "reference_noise"):
            if not (
                isinstance(value := getattr(world.task, key), Real) and 0 <= float(value) < 1e9
            ):
                raise ValueError(f"{key}: must be a number from 0 up, got {brief(value)}")
        self.rule = make_consensus(world)

    def measure(self) -> None:
        """Give the leaders the reference, each with its own noise."""
        world, leaders = self._world, self._world.scenario.leaders
        world.values[:, :leaders] = world.reference[:, None]
        if noise := world.task.reference_noise:
            offsets = world.noise(world.values.shape[2], stream=-7)[:, :leaders]
            world.values[:, :leaders] += noise * (2 * offsets - 1)

    def reset(self, index: int, seed: int) -> None:
        """Begin an episode in one world, whose task has set the reference."""
        world = self._world
        measured = world.values[index, : world.scenario.leaders]
        measured[:] = world.reference[index]
        # With generators of their own, these leave the episode's other draws as they are.
        if noise := world.task.reference_noise:
            measured += np.random.default_rng([seed, 3]).uniform(-noise, noise, measured.shape)
        ask(self.rule.reset, world, index)
        if type(self.attack).reset is not Attack.reset:
            ask(self.attack.reset, world, index, np.random.default_rng([seed, 2]))

    def step(self) -> None:
        """Let the leaders measure the reference, and run the rounds that fell within the step."""
        world, s = self._world, self._world.scenario
        self.measure()
        ask(self.rule.advance_state, world, s.dt)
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
        size = messages_of(world).shape[2]
        lies = lies_of(world, self.attack, size)
        np.copyto(world.messages, with_lies(world, lies), where=due[:, None, None])
        is_whole = lies.shape[3] == size != world.values.shape[2]
        return lies if is_whole else claims_of(world, lies, size)

    def _silent(self) -> Bools | None:
        world = self._world
        has_own = type(self.attack).silence is not Attack.silence
        if not (world.scenario.malicious and (has_own or world.scenario.hostile_motion == "stop")):
            return None
        given, shape = np.asarray(ask(self.attack.silence, world), bool), world.values.shape[:2]
        try:
            return np.asarray(np.broadcast_to(given, shape) & world.is_malicious)
        except ValueError:
            name = f"{type(self.attack).__name__}.silence()"
            raise ValueError(f"{name} must broadcast to {shape}, got {given.shape}") from None
