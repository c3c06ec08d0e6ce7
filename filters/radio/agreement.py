"""The consensus rule on one robot, whose messages come late, by beacons."""

import warnings

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import shaped
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.network.attacks import LARGEST_LIE
from robust_swarm_env.network.consensus import Consensus, apply_rule, messages_of
from robust_swarm_env.network.inbox import deliver
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.world._views import ask, name_of

from .mailbox import elapsed


class Agreement:
    """Of the simulator's robots, only row ``index`` means anything here."""

    def __init__(self, simulator: Simulator, index: int) -> None:
        self._exchange, self._world, self._me = simulator.exchange, simulator.world, index
        self.rule = simulator.exchange.rule
        is_plain = type(self.rule).messages is Consensus.messages
        # That of the rule's message; 0 if it is the value itself.
        self.message_size = 0 if is_plain else messages_of(self._world).shape[2]
        self._now: float | None = None
        # What the user has set, and when; and the jumps that the task does not number.
        self._given: Floats | None = None
        self._given_at: float | None = None
        self._jumps = 0
        # The reference and the task's number for it, at the last step.
        self._last: tuple[Floats, int] | None = None

    def give(self, value: Floats, epoch: int | None) -> None:
        """Take a leader's value from the user."""
        # Epoch 0 is that of the task's own value.
        if epoch is not None and epoch < (least := max(self._jumps, 1)):
            raise ValueError(f"epoch: must be at least {least}, got {epoch}")
        task, is_first = self._world.task, self._given is None
        since = 0.0 if self._given_at is None or self._now is None else self._now - self._given_at
        reach = 2 * task.reference_noise + task.reference_speed * (since + self._world.scenario.dt)
        if epoch is None and self._given is not None and np.abs(value - self._given).max() > reach:
            self._count_jump("give each new value its number, with set_value(value, epoch)")
        self._jumps = max(self._jumps, is_first) if epoch is None else epoch
        self._given, self._given_at = value, self._now
        self.hold()

    def hold(self) -> None:
        """Put the user's value, if any, in the place of the task's."""
        if self._given is not None:
            self._world.reference[0] = self._world.values[0, self._me] = self._given

    def advance(self, now: float, steps: int) -> None:
        """Let a leader measure, and time pass: on the robot's clock, or on the task's if more."""
        world, task = self._world, self._world.task
        passed = 0.0 if self._now is None else float(elapsed(self._now, now))
        seconds, self._now = max(passed, steps * world.scenario.dt), now
        self._given_at = now if self._given_at is None else self._given_at
        self._exchange.measure()
        self.hold()
        number = task.reference_epoch(world)
        if self._given is None and self._last and number == self._last[1]:
            moved = np.abs(world.reference[0] - self._last[0]).max()
            if moved > task.reference_speed * seconds * (1 + 1e-6):
                self._count_jump("let the task number them, with reference_epoch()")
        self._last = world.reference[0].copy(), number
        ask(self.rule.advance_state, world, seconds, self._jumps + number * (self._given is None))

    def _count_jump(self, remedy: str) -> None:
        self._jumps += 1
        if self.rule.is_exact and self._me < self._world.scenario.leaders:
            warnings.warn(
                f"a leader counts the jumps of its value, which fails if it restarts; {remedy}",
                SwarmWarning,
                stacklevel=1,
            )

    def message(self) -> Floats:
        """Return what the robot would say now."""
        own: Floats = messages_of(self._world)[0, self._me]
        if self._given is None or self._given_at is None or self._now is None:
            return own
        return self._aged(own, elapsed(self._given_at, self._now))

    def _aged(self, messages: Floats, seconds: Floats) -> Floats:
        older = self.rule.aged(messages.copy(), seconds)
        return shaped(older, messages.shape, name_of(self.rule.aged))

    def round(self, values: Floats, messages: Floats, ages: Floats, silent: Bools) -> None:
        """Run a round on the others' latest ``values``, or ``messages`` of these ``ages``."""
        world = self._world
        said = np.fmax(np.fmin(values[:, : world.values.shape[2]], LARGEST_LIE), -LARGEST_LIE)
        world.messages[0] = said
        world.messages[0, self._me] = world.values[0, self._me]
        sent = world.messages
        if self.message_size:
            silent = silent | np.isnan(ages) | np.isnan(messages).any(axis=1)
            sent = self._aged(messages, np.nan_to_num(ages))[None]
            sent[0, self._me] = self.message()
        apply_rule(world, deliver(world, sent, np.ones(1, bool), 0, silent[None], None))
