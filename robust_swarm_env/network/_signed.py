"""The ``signed`` rule: leaders sign their readings, so a follower need trust no relay.

1. A leader signs each *reading*: its index, the epoch, the time, and the interval that it measured.
2. Each robot keeps each leader's newest reading, and passes them all on.
3. A reading widens with its age, at the reference's speed limit.
4. A robot's epoch is the (F_L + 1)-th largest among its readings. Among those of that epoch, L is
   the (F_L + 1)-th largest lower end, and H the (F_L + 1)-th smallest upper end.
5. With too few readings the interval is unbounded. The value follows as under ``bounds``.

A message is one of ``bounds``, followed by the age in seconds of each leader's reading that it
passes on. A negative age passes on none. Signatures are ideal here: an honest leader's reading can
only be one that it took, and a lying leader's is the interval in the liar's message.
``docs/consensus.md`` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry, inline, over_worlds
from robust_swarm_env._support.schema import Index
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.state import World

from .bounds import Bounds, move_estimate, vouched, with_hair
from .inbox import Inbox

# A stored reading is every L, every H, and then these two.
_EPOCH, _TIME = -2, -1
_WITHHELD = -1.0
# A liar can replay the readings of this many steps.
_REPLAYABLE_STEPS = 1024
# An attacker's largest action replays readings of this many seconds ago.
_OLDEST_REPLAY = 10.0


class Signed(Bounds):
    """Its intervals hold the reference however many followers lie.

    Args:
        malicious_leaders: F_L, the most leaders that lie in the whole swarm. By default it is F.
    """

    metric_styles = {**Bounds.metric_styles, "too_many_lying_leaders": MetricStyle("%")}
    needs_signatures = True

    def __init__(self, malicious_leaders: Index | None = None) -> None:
        self.malicious_leaders = malicious_leaders

    def _lying_leaders(self, max_malicious: int) -> int:
        return max_malicious if self.malicious_leaders is None else self.malicious_leaders

    def needed_robustness(self, max_malicious: int) -> int:
        return max_malicious + self._lying_leaders(max_malicious) + 1

    def prepare_batch(self, world: World) -> None:
        s = world.scenario
        needed = self.needed_robustness(s.max_malicious)
        if s.leaders < needed:
            raise ScenarioError(
                f"leaders: signed needs max_malicious + malicious_leaders + 1 = {needed}, "
                f"but there are {s.leaders}"
            )
        super().prepare_batch(world)
        worlds, n, k = world.values.shape
        self._world = world
        self._tolerated = self._lying_leaders(s.max_malicious)
        self._clock = np.zeros(worlds)
        self._readings = np.zeros((worlds, n, s.leaders, 2 * k + 2))
        self._readings[..., _TIME] = -np.inf
        steps = min(s.max_steps + 1, _REPLAYABLE_STEPS) if s.malicious else 1
        self._history = np.zeros((worlds, steps, *self._readings.shape[2:]))
        self._taken = np.zeros(worlds, np.int64)

    @property
    def _is_on_board(self) -> bool:
        return not self._world.is_observing.all()

    def reset(self, world: World, index: int) -> None:
        super().reset(world, index)
        self._clock[index] = 0.0
        self._taken[index] = 0
        self._readings[index, ..., _TIME] = -np.inf
        _sign(index, index + 1, self._memory)

    def advance_state(self, world: World, seconds: float, epoch: int | None = None) -> None:
        super().advance_state(world, seconds, epoch)
        self._clock += seconds
        _sign(0, len(self._clock), self._memory)

    def messages(self, world: World) -> Floats:
        # On board every beacon reaches every robot, so nothing is passed on.
        if self._is_on_board:
            return super().messages(world)
        ages = self._clock[:, None, None] - self._readings[..., _TIME]
        return np.concatenate([self._state, ages], axis=2)

    def claim(self, world: World, values: Floats) -> Floats:
        """A lying leader signs the values, and a lying follower passes on nothing."""
        return self._lies(world, values, np.full(values.shape[:3], _WITHHELD))

    def forge(self, world: World, changes: Floats) -> Floats:
        """A lying leader signs the changed values. A first change above 0 replays honest ones."""
        own = world.values[:, world.is_malicious, None]
        first = changes[..., 0]
        ages = np.where(first > 0, _OLDEST_REPLAY * first, _WITHHELD)
        return self._lies(world, own + changes, ages)

    def _lies(self, world: World, values: Floats, honest_ages: Floats) -> Floats:
        liars = np.flatnonzero(world.is_malicious)
        is_own = liars[:, None, None] == np.arange(self._leaders)
        is_honest = ~world.is_malicious[: self._leaders]
        ages = np.where(is_honest, honest_ages[..., None], _WITHHELD)
        return np.concatenate([super().claim(world, values), np.where(is_own, 0.0, ages)], axis=3)

    def update(self, own: Floats, inbox: Inbox) -> Floats:
        mail = _Mail(inbox.due, inbox.values, inbox.heard, inbox.senders)
        if self._is_on_board:
            self._take_from_leaders(inbox)
        else:
            liars = np.array(self._world.is_malicious)
            over_worlds(_relay, len(own), mail, self._memory, liars, self._world.scenario.dt)
        rule = _Rule(self._tolerated, with_hair(self._speed), self._narrow)
        over_worlds(_conclude, len(own), inbox.due, self._memory, rule, own)
        self._watch_jumps(inbox.due)
        return own

    def _take_from_leaders(self, inbox: Inbox) -> None:
        """A leader's newest beacon is its reading, already widened by its age."""
        is_reading = inbox.heard & (inbox.senders < self._leaders)
        world, hearer, slot = np.nonzero(is_reading)
        leader = inbox.senders[world, hearer, slot]
        self._readings[world, hearer, leader, :_TIME] = inbox.values[world, hearer, slot]
        self._readings[world, hearer, leader, _TIME] = self._clock[world]

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        is_excessive = world.is_malicious[: self._leaders].sum() > self._tolerated
        excess = np.full(len(self._clock), float(is_excessive))
        return super().episode_metrics(world) | {"too_many_lying_leaders": excess}

    @property
    def _memory(self) -> "_Memory":
        return _Memory(self._state, self._readings, self._clock, self._history, self._taken)


class _Memory(NamedTuple):
    intervals: Floats  # (B, n, 2k + 1), as under ``bounds``
    readings: Floats  # (B, n, leaders, 2k + 2)
    clock: Floats  # (B,), in seconds
    history: Floats  # (B, steps, leaders, 2k + 2); reading i is at i modulo the steps
    taken: Ints  # (B,), how many readings each leader has taken


class _Mail(NamedTuple):
    due: Bools
    messages: Floats
    heard: Bools
    senders: Ints


class _Rule(NamedTuple):
    lying_leaders: int
    speed: float
    narrow: float


@entry
def _sign(first: int, last: int, memory: _Memory) -> None:
    """Step 1."""
    intervals, readings, clock, history, taken = memory
    for w in range(first, last):
        row = taken[w] % history.shape[1]
        taken[w] += 1
        for leader in range(readings.shape[2]):
            for c in range(readings.shape[3]):
                number = intervals[w, leader, c] if c < intervals.shape[2] else clock[w]
                readings[w, leader, leader, c] = number
                history[w, row, leader, c] = number


@entry
def _relay(
    first: int, last: int, mail: _Mail, memory: _Memory, is_malicious: Bools, dt: float
) -> None:
    """Step 2. An age that is NaN, or below 0, passes no test."""
    n, leaders, size = memory.readings.shape[1:]
    ages_from = size - 1
    for w in range(first, last):
        if not mail.due[w]:
            continue
        now = memory.clock[w]
        readings = memory.readings[w]
        # What the honest robots sent, before this round changes it.
        sent = readings.copy()
        for i in range(n):
            for slot in range(mail.heard.shape[2]):
                if not mail.heard[w, i, slot]:
                    continue
                j = mail.senders[w, i, slot]
                for leader in range(leaders):
                    age = mail.messages[w, i, slot, ages_from + leader]
                    if leader == i or not 0 <= age < now - readings[i, leader, _TIME]:
                        continue
                    if not is_malicious[j]:
                        for c in range(size):
                            readings[i, leader, c] = sent[j, leader, c]
                    elif is_malicious[leader]:
                        for c in range(ages_from):
                            readings[i, leader, c] = mail.messages[w, i, slot, c]
                        readings[i, leader, _TIME] = now - age
                    else:
                        _replay(memory, w, i, leader, math.ceil(age / dt - 1e-9))


@inline
def _replay(memory: _Memory, w: int, hearer: int, leader: int, steps_ago: int) -> None:
    """Hand over an honest leader's earlier reading, if there is one and it is news."""
    kept = memory.history.shape[1]
    if steps_ago < min(memory.taken[w], kept):
        row = (memory.taken[w] - 1 - steps_ago) % kept
        if memory.history[w, row, leader, _TIME] > memory.readings[w, hearer, leader, _TIME]:
            for c in range(memory.history.shape[3]):
                memory.readings[w, hearer, leader, c] = memory.history[w, row, leader, c]


@entry
def _conclude(
    first: int, last: int, due: Bools, memory: _Memory, rule: _Rule, values: Floats
) -> None:
    """Steps 3 to 5. NaN is never higher than anything, so it counts as no reading."""
    intervals = memory.intervals
    readings = memory.readings
    n, leaders = readings.shape[1:3]
    k = values.shape[2]
    found = np.empty(leaders)
    for w in range(first, last):
        if not due[w]:
            continue
        for i in range(leaders, n):
            count = 0
            for leader in range(leaders):
                epoch = np.floor(readings[w, i, leader, _EPOCH])
                if readings[w, i, leader, _TIME] > -np.inf and epoch > 0:
                    found[count] = epoch
                    count += 1
            epoch = vouched(0.0, found, count, rule.lying_leaders)
            intervals[w, i, 2 * k] = epoch
            for c in range(2 * k):
                # An upper end is a lower end of the negated reference.
                sign = 1.0 if c < k else -1.0
                count = 0
                for leader in range(leaders):
                    age = memory.clock[w] - readings[w, i, leader, _TIME]
                    end = sign * readings[w, i, leader, c] - rule.speed * age
                    if readings[w, i, leader, _EPOCH] == epoch and end > -np.inf:
                        found[count] = end
                        count += 1
                intervals[w, i, c] = sign * vouched(-np.inf, found, count, rule.lying_leaders)
            move_estimate(intervals, values, w, i, rule.narrow)
