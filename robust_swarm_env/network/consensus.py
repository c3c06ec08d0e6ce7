"""Leader-follower consensus by W-MSR (Section III-B).

Each follower drops up to F of the values it hears above its own, and F below, and averages the
rest with its own. Plain averaging is F = 0. Vectors are treated one coordinate at a time.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry, inline, over_worlds
from robust_swarm_env._support.types import Array, Bools, Floats, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.neighbors import span
from robust_swarm_env.world.obstacle_index import ObstacleIndexes, index_in
from robust_swarm_env.world.state import World

from .links import LinkRule, link_lists, true_rule
from .radio import chance


class _Graphs(NamedTuple):
    """What makes the true graph of each world."""

    positions: Floats
    obstacle_indexes: ObstacleIndexes
    rule: LinkRule


class _Round(NamedTuple):
    """One round of messages in a batch."""

    messages: Floats
    due: Bools  # the worlds that have one
    silent: Bools  # the robots that send nothing
    loss: float
    keys: Array
    steps: Ints
    number: int


def consensus_round(world: World, due: Bools, number: int = 0, silent: Bools | None = None) -> None:
    """Update the followers' values from the messages, in the worlds that are ``due``.

    ``number`` tells apart the rounds of one step. ``silent`` marks the robots that send nothing.
    """
    s = world.scenario
    if silent is None:
        has_stopped = (s.hostile_motion == "stop") & (world.steps > s.hostile_step)
        silent = world.is_malicious & has_stopped[:, None]
    sent = _Round(world.messages, due, silent, s.message_loss, world._keys, world.steps, number)
    over_worlds(_update, len(due), _graphs(world), sent, s.leaders, values_dropped(s), world.values)


def values_dropped(scenario: Scenario) -> int:
    """Return how many values a follower drops on each side of its own."""
    return min(scenario.max_malicious, scenario.robots) if scenario.consensus == "wmsr" else 0


def _graphs(world: World) -> _Graphs:
    return _Graphs(world.positions, world.obstacle_indexes, true_rule(world.scenario))


def consensus_error(world: World) -> Floats:
    """Return the largest error of an honest robot's value: (worlds,)."""
    errors = np.abs(world.values[:, ~world.is_malicious] - world.reference[:, None])
    return np.asarray(errors.max(axis=(1, 2)))


def is_f_local(world: World) -> Bools:
    """Return whether no honest robot hears more than F malicious ones (Definition 2): (worlds,)."""
    s = world.scenario
    if len(s.malicious) <= s.max_malicious:
        return np.ones(len(world.steps), dtype=bool)
    most = np.zeros(len(world.steps), dtype=np.int64)
    over_worlds(_most_liars_heard, len(most), _graphs(world), world.is_malicious, most)
    return most <= s.max_malicious


@inline
def wmsr(own: float, heard: Floats, count: int, dropped: int) -> float:
    """Return a follower's next value, from the first ``count`` of ``heard``, which it reorders."""
    for side in (1.0, -1.0):
        for _ in range(dropped):
            worst, farthest = 0, 0.0
            for slot in range(count):
                if side * (heard[slot] - own) > farthest:
                    worst, farthest = slot, side * (heard[slot] - own)
            if farthest > 0:
                count -= 1
                heard[worst] = heard[count]
    for slot in range(count):
        own += heard[slot]
    return own / (count + 1)


@entry
def _most_liars_heard(
    first: int, last: int, graphs: _Graphs, is_malicious: Bools, most: Ints
) -> None:
    for w in range(first, last):
        links = link_lists(graphs.positions[w], index_in(graphs.obstacle_indexes, w), graphs.rule)
        for i in range(len(is_malicious)):
            heard = 0
            for slot in span(links.first, i):
                heard += is_malicious[links.items[slot]]
            most[w] = max(most[w], 0 if is_malicious[i] else heard)


@entry
def _update(
    first: int, last: int, graphs: _Graphs, sent: _Round, leaders: int, dropped: int, values: Floats
) -> None:
    heard = np.empty(values.shape[1])
    for w in range(first, last):
        if not sent.due[w]:
            continue
        links = link_lists(graphs.positions[w], index_in(graphs.obstacle_indexes, w), graphs.rule)
        key, step = sent.keys[w], sent.steps[w]
        for i in range(leaders, len(heard)):
            for k in range(values.shape[2]):
                count = 0
                for slot in span(links.first, i):
                    j = links.items[slot]
                    lost = sent.loss > 0 and chance(key, step, sent.number, j, i) < sent.loss
                    heard[count] = sent.messages[w, j, k]
                    count += not (lost or sent.silent[w, j])
                values[w, i, k] = wmsr(values[w, i, k], heard, count, dropped)
