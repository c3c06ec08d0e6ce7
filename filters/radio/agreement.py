"""The consensus rule on one robot, whose messages come late, by beacons."""

import numpy as np

from robust_swarm_env._support.inputs import shaped
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.network.attacks import LARGEST_LIE
from robust_swarm_env.network.consensus import Consensus, apply_rule, messages_of
from robust_swarm_env.network.inbox import NOBODY, deliver
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.world._views import ask, name_of

from ._measurements import Measurements
from .mailbox import elapsed


class Agreement:
    """Of the simulator's robots, only robot ``index`` means anything here."""

    def __init__(self, simulator: Simulator, index: int) -> None:
        self._exchange = simulator.exchange
        self._world = simulator.world
        self._me = index
        self.rule = simulator.exchange.rule
        is_plain = type(self.rule).messages is Consensus.messages
        # That of the rule's message; 0 if it is the value itself.
        self.message_size = 0 if is_plain else messages_of(self._world).shape[2]
        is_leader = index < simulator.scenario.leaders
        self.given = Measurements(simulator.task, self.rule.is_exact and is_leader)
        self._now: float | None = None
        # The age of the user's value, and the reference with the task's epoch, at the last step.
        self._age = 0.0
        self._last: tuple[Floats, int] | None = None

    def give(self, value: Floats, epoch: int | None, now: float | None = None) -> None:
        """Take a leader's value from the user."""
        self.given.give(value, epoch, now)
        self.hold()

    def hold(self) -> None:
        """Put the user's value, if any, in the place of the task's."""
        if self.given.value is not None:
            self._world.reference[0] = self.given.value
            self._world.values[0, self._me] = self.given.value

    def advance(self, now: float, steps: int) -> None:
        """Let a leader measure, and time pass: on the robot's clock, or on the task's if more."""
        world = self._world
        passed = 0.0 if self._now is None else float(elapsed(self._now, now))
        seconds = max(passed, steps * world.scenario.dt)
        self._now = now
        self._age = self.given.age(now)
        self._exchange.measure()
        self.hold()
        epoch = self._task_epoch(seconds) if self.given.value is None else self.given.sent_epoch
        ask(self.rule.advance_state, world, seconds, epoch)

    def _task_epoch(self, seconds: float) -> int:
        world = self._world
        number: int = ask(world.task.reference_epoch, world)
        if self._last and number == self._last[1]:
            moved = np.abs(world.reference[0] - self._last[0]).max()
            if moved > world.task.reference_speed * seconds * (1 + 1e-6):
                self.given.count_jump("let the task number them, with reference_epoch()")
        self._last = world.reference[0].copy(), number
        return number + self.given.jumps

    def message(self) -> Floats:
        """Return what the robot would say now."""
        own: Floats = messages_of(self._world)[0, self._me]
        return self._aged(own, np.asarray(self._age)) if self._age else own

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
        senders = None
        if self.rule.needs_signatures:
            # A signed beacon counts from any distance.
            n = len(silent)
            senders = np.full((1, n, n - 1), NOBODY)
            senders[0, self._me] = np.delete(np.arange(n), self._me)
        apply_rule(world, deliver(world, sent, np.ones(1, bool), 0, silent[None], None, senders))
