"""The ``bounds`` rule: each robot holds an interval [L, H] that contains the reference.

For one coordinate, with the reference's speed limit v and the leaders' noise e:

1. A leader that measures y holds [y - e, y + e].
2. In a round, a follower raises L to the (F + 1)-th largest L that it hears, and lowers H likewise.
3. As time passes, every interval widens at v on each side.
4. A jump of the reference starts a new *epoch*. A follower adopts the (F + 1)-th largest epoch that
   it hears, if that is above its own, and starts unbounded. It uses only its own epoch's intervals.
5. The estimate is the midpoint once the interval is narrow, and else the old one, clipped into it.

A message is every L, then every H, then the epoch. ``docs/consensus.md`` has the proof.
"""

import math
import warnings

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.jit import inline, kernel, over_worlds
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.state import World

from .consensus import Consensus
from .inbox import Inbox

# At exactly v and e, rounding would make intervals cross. So each grows by a share and an amount.
_HAIR, _LEAST_HAIR = 1e-9, 1e-12
# A reference that jumps before this many rounds in a row is one that moves.
_RESTLESS = 5


class Bounds(Consensus):
    """It needs the same graph as W-MSR, and agrees within a known number of rounds."""

    reads_scenario_keys = ()
    metric_styles = {"unbounded": MetricStyle("%"), "crossed": MetricStyle("%")}
    is_exact = True

    def prepare_batch(self, world: World) -> None:
        s = world.scenario
        worlds, n, k = world.values.shape
        task = world.task
        self._speed = float(getattr(task, "reference_speed", 0))
        noise = float(getattr(task, "reference_noise", 0))
        self._noise = with_hair(noise)
        # Rounds come at the ends of steps.
        gap = s.dt * math.ceil(s.consensus_interval / s.dt - 1e-9)
        self._narrow = with_hair(4 * noise + 2 * self._speed * gap * (n - s.leaders), hairs=1000)
        self._leaders = s.leaders
        self._state = np.zeros((worlds, n, 2 * k + 1))
        self._state[..., :k] = -np.inf
        self._state[..., k:-1] = np.inf
        self._previous = np.zeros((worlds, k))
        self._crossed = np.zeros(worlds)
        # The leaders' epoch at the last round, and the rounds in a row before which it rose.
        self._jumps = np.zeros((2, worlds))

    @property
    def bounds(self) -> Floats:
        """(B, n, 2, k): the lower and the upper ends."""
        return self.ends_of(self._state.copy())

    def ends_of(self, messages: Floats) -> Floats:
        return messages[..., :-1].reshape(*messages.shape[:-1], 2, -1)

    @property
    def epochs(self) -> Ints:
        """(B, n)."""
        return self._state[..., -1].clip(0, 2**62).astype(np.int64)

    def reset(self, world: World, index: int) -> None:
        k = world.values.shape[2]
        measured = world.values[index, : self._leaders]
        self._state[index] = [-np.inf] * k + [np.inf] * k + [0.0]
        self._state[index, : self._leaders, :-1] = np.hstack(
            [measured - self._noise, measured + self._noise]
        )
        self._previous[index] = world.reference[index]
        self._crossed[index] = self._jumps[:, index] = 0

    def advance_state(self, world: World, seconds: float, epoch: int | None = None) -> None:
        moved = with_hair(self._speed * seconds)
        given = self._leaders, self._noise, moved, -1.0 if epoch is None else float(epoch)
        _advance(self._state, world.values, world.reference, self._previous, *given)

    def messages(self, world: World) -> Floats:
        # An attack may ask for these, and change them.
        return self._state.copy()

    def claim(self, world: World, values: Floats) -> Floats:
        epochs = self._state[:, :1, None, -1:]
        return np.concatenate([values, values, epochs + 0 * values[..., :1]], axis=3)

    def aged(self, messages: Floats, seconds: Floats) -> Floats:
        k = messages.shape[-1] // 2
        moved = seconds[..., None] * with_hair(self._speed)
        return np.asarray(messages + moved * np.array([-1.0] * k + [1.0] * k + [0.0]))

    def update(self, own: Floats, inbox: Inbox) -> Floats:
        heard = inbox.due, inbox.values, inbox.heard
        rule = self._leaders, inbox.max_malicious, self._narrow
        over_worlds(_update, len(own), *heard, *rule, self._state, own)
        self._watch_jumps(inbox.due)
        return own

    def _watch_jumps(self, due: Bools) -> None:
        if _count_jumps(due, self._state, self._jumps) == _RESTLESS:
            warnings.warn(
                "reference_speed: the reference keeps moving faster than the task says, so every "
                "round starts a new epoch and followers cannot learn it",
                SwarmWarning,
                stacklevel=1,
            )

    def uncertainty(self, world: World) -> Floats:
        k = world.values.shape[2]
        return np.asarray(np.abs(self._state[..., k:-1] - self._state[..., :k]).max(axis=2) / 2)

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        widths, unbounded = np.zeros((2, len(self._crossed)))
        _measure(self._state, world.is_malicious, widths, unbounded, self._crossed)
        return {"interval_width": widths, "unbounded": unbounded, "crossed": self._crossed}


def with_hair(amount: float, hairs: int = 2) -> float:
    """Return a little more than an amount that is not 0."""
    return float(amount * (1 + hairs * _HAIR) + hairs * _LEAST_HAIR) if amount else 0.0


@kernel
def _advance(
    state: Floats,
    measured: Floats,
    reference: Floats,
    previous: Floats,
    leaders: int,
    noise: float,
    moved: float,
    epoch: float,
) -> None:
    """Steps 1 and 3. With no ``epoch``, which is -1, the leaders count the jumps."""
    k = reference.shape[1]
    for w in range(len(state)):
        has_jumped = False
        for c in range(k):
            has_jumped |= abs(reference[w, c] - previous[w, c]) > moved * (1 - _HAIR)
            previous[w, c] = reference[w, c]
        for i in range(leaders):
            state[w, i, -1] = epoch if epoch >= 0 else state[w, i, -1] + has_jumped
            for c in range(k):
                state[w, i, c] = measured[w, i, c] - noise
                state[w, i, k + c] = measured[w, i, c] + noise
        for i in range(leaders, state.shape[1] if moved else 0):
            for c in range(k):
                state[w, i, c] -= moved
                state[w, i, k + c] += moved


@inline
def vouched(own: float, higher: Floats, count: int, liars: int) -> float:
    """Return the (F + 1)-th largest of the first ``count`` of ``higher``; with fewer, ``own``."""
    if count <= liars:
        return own
    for rank in range(liars + 1):
        best = rank
        for slot in range(rank + 1, count):
            best = slot if higher[slot] > higher[best] else best
        higher[rank], higher[best] = higher[best], higher[rank]
    largest: float = higher[liars]
    return largest


@kernel
def _update(
    first: int,
    last: int,
    due: Bools,
    messages: Floats,
    heard: Bools,
    leaders: int,
    liars: int,
    narrow: float,
    state: Floats,
    values: Floats,
) -> None:
    """Steps 2, 4 and 5. NaN is never higher than anything, so it counts as silence."""
    k = values.shape[2]
    higher = np.empty(heard.shape[2])
    for w in range(first, last):
        if not due[w]:
            continue
        for i in range(leaders, state.shape[1]):
            count = 0
            for slot in range(len(higher)):
                higher[count] = np.floor(messages[w, i, slot, 2 * k])
                count += heard[w, i, slot] & (higher[count] > state[w, i, 2 * k])
            epoch = vouched(state[w, i, 2 * k], higher, count, liars)
            for c in range(2 * k):
                sign = 1.0 if c < k else -1.0
                count = 0
                own = sign * state[w, i, c] if epoch == state[w, i, 2 * k] else -np.inf
                for slot in range(len(higher)):
                    higher[count] = sign * messages[w, i, slot, c]
                    is_usable = heard[w, i, slot] & (messages[w, i, slot, 2 * k] == epoch)
                    count += is_usable & (higher[count] > own)
                state[w, i, c] = sign * vouched(own, higher, count, liars)
            state[w, i, 2 * k] = epoch
            move_estimate(state, values, w, i, narrow)


@inline
def move_estimate(state: Floats, values: Floats, w: int, i: int, narrow: float) -> None:
    """Step 5, for robot i of world w."""
    k = values.shape[2]
    for c in range(k):
        low, high = state[w, i, c], state[w, i, k + c]
        clipped = min(max(values[w, i, c], low), high)
        estimate = low / 2 + high / 2 if high - low <= narrow else clipped
        # Too many liars can make an end infinite.
        if abs(estimate) < np.inf:
            values[w, i, c] = estimate


@kernel
def _count_jumps(due: Bools, state: Floats, jumps: Floats) -> float:
    """Return the most rounds in a row before which the leaders' epoch rose, in any world."""
    last_epochs, streaks = jumps[0], jumps[1]
    most = 0.0
    for w in range(len(due)):
        if due[w]:
            epoch = state[w, 0, -1]
            streaks[w] = streaks[w] + 1 if epoch > last_epochs[w] else 0
            last_epochs[w] = epoch
        most = max(most, streaks[w])
    return most


@kernel
def _measure(
    state: Floats, is_malicious: Bools, widths: Floats, unbounded: Floats, crossed: Floats
) -> None:
    k = state.shape[2] // 2
    share = 1 / (len(is_malicious) - is_malicious.sum())
    for w in range(len(state)):
        for i in range(state.shape[1]):
            if not is_malicious[i]:
                least = most = 0.0
                for c in range(k):
                    width = state[w, i, k + c] - state[w, i, c]
                    least = min(least, width)
                    most = max(most, width)
                if least < 0:
                    crossed[w] = 1.0
                if most == np.inf:
                    unbounded[w] += share
                else:
                    widths[w] = max(widths[w], most)
