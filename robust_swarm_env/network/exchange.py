"""The simulator's network: rounds in which honest robots follow a rule, and others an attack."""

from numbers import Real

import numpy as np

from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.state import World

from ._channels import make_channel
from ._pool import Pool
from ._sharing import share, slot_shape
from .attacks import Attack, attack_from, lies_of, with_lies
from .consensus import consensus_round, make_consensus, messages_of, rounds_between, whole_lies

_MOST_READINGS = 256


class Exchange:
    def __init__(self, world: World) -> None:
        self._world = world
        given = world.scenario.attack
        is_list = isinstance(given, tuple)
        self.attack = Pool([attack_from(x) for x in given]) if is_list else attack_from(given)
        for key in ("reference_speed", "reference_noise"):
            if not (
                isinstance(value := getattr(world.task, key), Real) and 0 <= float(value) < 1e9
            ):
                raise ValueError(f"{key}: must be a number from 0 up, got {brief(value)}")
        self.rule = make_consensus(world)
        self.channel = make_channel(world)
        name = f"{type(world.task).__name__}.reading_size"
        reading_size = whole_number(world.task.reading_size, name, 0, _MOST_READINGS)
        shape = *world.positions.shape[:2], *slot_shape(world.scenario, reading_size)
        world.heard = np.zeros(shape, np.float32)

    def measure(self) -> None:
        """Give the leaders the reference, each with its own noise."""
        world = self._world
        leaders = self._world.scenario.leaders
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
        world.policy_messages[index] = 0.0
        world.message_counts[index] = 0
        if self.channel:
            ask(self.channel.reset, world, index, np.random.default_rng([seed, 4]))

    def step(self) -> None:
        """Let the leaders measure the reference, and run the rounds that fell within the step."""
        world = self._world
        s = self._world.scenario
        if self.channel:
            ask(self.channel.advance_state, world)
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
        return whole_lies(world, lies, size)

    def share(self, due: Bools) -> None:
        """Let the robots of some worlds tell each other their readings and their own numbers."""
        if self._world.heard.size:
            share(self._world, due, self.attack, self._silent())

    def metrics(self) -> dict[str, Floats]:
        """With a channel, give the share of the episode's messages that has come."""
        if not self.channel:
            return {}
        came, sent = self._world.message_counts.T
        return {"delivered": np.where(sent > 0, came / np.maximum(sent, 1), 1.0)}

    def _silent(self) -> Bools | None:
        world = self._world
        has_own = type(self.attack).silence is not Attack.silence
        if not (world.scenario.malicious and (has_own or world.scenario.hostile_motion == "stop")):
            return None
        given = np.asarray(ask(self.attack.silence, world), bool)
        shape = world.values.shape[:2]
        try:
            return np.asarray(np.broadcast_to(given, shape) & world.is_malicious)
        except ValueError:
            name = f"{type(self.attack).__name__}.silence()"
            raise ValueError(f"{name} must broadcast to {shape}, got {given.shape}") from None
