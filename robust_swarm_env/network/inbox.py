"""What each robot hears in a round: over the true links, less what is lost, lies included."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from robust_swarm_env._support.inputs import is_built_in, read_only
from robust_swarm_env._support.jit import entry, inline, over_worlds
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Array, Bools, Floats, Ints
from robust_swarm_env.world._views import ask, name_of
from robust_swarm_env.world.neighbors import span
from robust_swarm_env.world.obstacle_index import ObstacleIndexes, index_in
from robust_swarm_env.world.state import World

from .links import LinkRule, link_lists, true_rule
from .radio import chance

NOBODY = -1
# The slots that are tried first.
_SLOTS = 48


@dataclass(frozen=True)
class Inbox:
    """B worlds of n robots, each with m slots. m is the largest number of links of a robot.

    Attributes:
        values: (B, n, m, size), the messages. Where none was heard, it holds the robot's own.
        heard: (B, n, m), whether a message came.
        senders: (B, n, m), the robot at the link's other end, or -1.
        due: (B,), the worlds that have a round now. In the others nothing is heard.
        max_malicious: F.
    """

    values: Floats
    heard: Bools
    senders: Ints
    due: Bools
    max_malicious: int


class LinkLosses(NamedTuple):
    """A channel, as the shields on the robots take it."""

    senders: Ints
    chances: Floats


_NO_LOSSES = np.zeros((0, 0, 0))
NO_CHANNEL = LinkLosses(np.zeros((0, 0, 0), np.int64), _NO_LOSSES)


class _Graphs(NamedTuple):
    """What makes the true graph of each world."""

    positions: Floats
    obstacle_indexes: ObstacleIndexes
    rule: LinkRule


class _Round(NamedTuple):
    """One round of messages in a batch."""

    messages: Floats
    lies: Floats  # (B, malicious, 1 or n, size)
    lie_of: Ints  # each robot's row of ``lies``, or NOBODY
    silent: Bools  # the robots that send nothing
    loss: float
    channel_losses: Floats  # as ``channel_losses`` gives them
    keys: Array
    steps: Ints
    number: int


def neighbors_of(world: World, due: Bools) -> Ints:
    """Return ``Inbox.senders``."""
    graphs = _Graphs(world.positions, world.obstacle_indexes, true_rule(world.scenario))
    degrees = np.zeros(len(due), np.int64)
    slots = min(world.scenario.robots, _SLOTS)
    while True:
        senders = np.empty((*world.positions.shape[:2], slots), np.int64)
        over_worlds(_list_neighbors, len(due), graphs, due, senders, degrees)
        if (most := max(degrees.max(), 1)) <= slots:
            return np.ascontiguousarray(senders[..., :most])
        slots = most


def link_matrix(world: World) -> Bools:
    """Return the true graphs as (B, n, n)."""
    worlds, n = world.positions.shape[:2]
    # An empty slot, at -1, marks a spare column.
    linked = np.zeros((worlds, n, n + 1), bool)
    np.put_along_axis(linked, neighbors_of(world, np.ones(worlds, bool)), True, axis=2)
    return linked[..., :n].copy()


def channel_losses(world: World, senders: Ints) -> Floats:
    """Return the channel's chance of losing each message: (B, n, 1 or m). With none it is empty."""
    if world.channel is None:
        return _NO_LOSSES
    given = ask(world.channel.loss, world, read_only(senders))
    if is_built_in(world.channel.loss) and np.ndim(given) == 3:
        return cast(Floats, given)
    name = name_of(world.channel.loss)
    try:
        chances = np.broadcast_to(
            np.asarray(given).astype(float, casting="same_kind"), senders.shape
        )
    except (ValueError, TypeError):
        got = f"shape {given.shape}" if isinstance(given, np.ndarray) else brief(given)
        raise ValueError(
            f"{name} must give numbers that broadcast to {senders.shape}, got {got}"
        ) from None
    losses = np.where(senders == NOBODY, 1.0, chances)
    if not ((losses >= 0) & (losses <= 1)).all():
        raise ValueError(f"{name} must give chances, from 0 to 1")
    return np.ascontiguousarray(losses, float)


def link_losses(world: World) -> LinkLosses:
    """Return the channel's losses on all true links now."""
    senders = neighbors_of(world, np.ones(len(world.steps), bool))
    return LinkLosses(senders, channel_losses(world, senders))


@inline
def channel_loss(losses: LinkLosses, w: int, sender: int, receiver: int) -> float:
    """Return the channel's chance of losing one message."""
    if losses.chances.size:
        for slot in range(losses.senders.shape[2]):
            if losses.senders[w, receiver, slot] == sender:
                found: float = losses.chances[w, receiver, min(slot, losses.chances.shape[2] - 1)]
                return found
    return 0.0


@inline
def either(first: float, second: float) -> float:
    """Return the chance of one or both of two independent losses."""
    return first + second - first * second


def deliver(
    world: World,
    messages: Floats,
    due: Bools,
    number: int,
    silent: Bools | None,
    lies: Floats | None,
    senders: Ints | None = None,
) -> Inbox:
    """Return what the robots hear of ``messages`` (B, n, size). See ``consensus_round``.

    Messages come over the true links, unless ``senders`` names others.
    """
    s = world.scenario
    senders = neighbors_of(world, due) if senders is None else senders
    silent = np.zeros(senders.shape[:2], bool) if silent is None else silent
    lie_of = np.where(world.is_malicious & (lies is not None), world.is_malicious.cumsum(), 0) - 1
    lies = np.zeros((0, 0, 0, 0)) if lies is None else lies
    messages = np.require(messages, float, ["C", "W"])
    losses = s.message_loss, channel_losses(world, senders)
    sent = _Round(messages, lies, lie_of, silent, *losses, world.noise_keys, world.steps, number)
    values = np.empty((*senders.shape, messages.shape[2]))
    heard = np.empty(senders.shape, bool)
    over_worlds(_hear, len(due), sent, senders, values, heard, world.message_counts, grain=256)
    return Inbox(values, heard, senders, due, s.max_malicious)


@entry
def _list_neighbors(
    first: int, last: int, graphs: _Graphs, due: Bools, senders: Ints, degrees: Ints
) -> None:
    for w in range(first, last):
        out = senders[w]
        out[:] = NOBODY
        if due[w]:
            links = link_lists(
                graphs.positions[w], index_in(graphs.obstacle_indexes, w), graphs.rule
            )
            for i in range(len(out)):
                count = len(span(links.first, i))
                degrees[w] = max(degrees[w], count)
                for slot in range(min(count, out.shape[1])):
                    out[i, slot] = links.items[links.first[i] + slot]


@entry
def _hear(
    first: int, last: int, sent: _Round, senders: Ints, values: Floats, heard: Bools, counts: Ints
) -> None:
    messages, lies, lie_of, silent, message_loss, losses, keys, steps, number = sent
    for w in range(first, last):
        for i in range(senders.shape[1]):
            for slot in range(senders.shape[2]):
                j = senders[w, i, slot]
                comes = j != NOBODY and not silent[w, j]
                if comes:
                    loss = message_loss
                    if losses.size:
                        loss = either(loss, losses[w, i, min(slot, losses.shape[2] - 1)])
                    comes = loss == 0 or chance(keys[w], steps[w], number, j, i) >= loss
                    counts[w, 0] += comes
                    counts[w, 1] += 1
                heard[w, i, slot] = comes
                if comes and lie_of[j] != NOBODY:
                    for k in range(values.shape[3]):
                        values[w, i, slot, k] = lies[w, lie_of[j], i % lies.shape[2], k]
                else:
                    for k in range(values.shape[3]):
                        values[w, i, slot, k] = messages[w, j if comes else i, k]
