"""Leader-follower consensus by W-MSR (Section III-B).

Each follower drops up to F of the values it hears above its own, and F below, and averages the
rest with its own. Plain averaging is F = 0. Vectors are treated one coordinate at a time.
"""

import numpy as np

from robust_swarm_env._support.jit import kernel, over_worlds
from robust_swarm_env._support.types import Array, Bools, Floats, Ints
from robust_swarm_env.world.ground import Grounds, ground_in
from robust_swarm_env.world.neighbors import span
from robust_swarm_env.world.state import World

from .links import link_lists, true_sight
from .radio import chance


def consensus_round(world: World, due: Bools, number: int = 0) -> None:
    """Update the followers' values from the messages, in the worlds that are ``due``.

    ``number`` tells apart the rounds of one step.
    """
    s = world.scenario
    dropped = min(s.max_malicious, s.robots) if s.consensus == "wmsr" else 0
    state = (world.positions, world.messages, world.values)
    links = (s.comm_range, true_sight(s))
    silent = (
        world.is_malicious & (s.hostile_motion == "stop") & (world.steps > s.hostile_step)[:, None]
    )
    radio = (s.message_loss, world._keys, world.steps, number, silent)
    over_worlds(_wmsr, len(due), *state, world._grounds, due, s.leaders, links, radio, dropped)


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
    state = (world.positions, world._grounds, world.is_malicious)
    over_worlds(_most_liars_heard, len(most), *state, (s.comm_range, true_sight(s)), most)
    return most <= s.max_malicious


@kernel
def _most_liars_heard(
    first: int,
    last: int,
    positions: Floats,
    grounds: Grounds,
    is_malicious: Bools,
    links: tuple[float, float],
    most: Ints,
) -> None:
    for w in range(first, last):
        begins, others = link_lists(positions[w], links[0], ground_in(grounds, w), links[1])
        for i in range(len(is_malicious)):
            heard = 0
            for slot in span(begins, i):
                heard += is_malicious[others[slot]]
            most[w] = max(most[w], 0 if is_malicious[i] else heard)


@kernel
def _wmsr(
    first: int,
    last: int,
    positions: Floats,
    messages: Floats,
    values: Floats,
    grounds: Grounds,
    due: Bools,
    leaders: int,
    links: tuple[float, float],
    radio: tuple[float, Array, Ints, int, Bools],
    dropped: int,
) -> None:
    loss, keys, steps, number, silent = radio
    n = positions.shape[1]
    heard = np.empty(n)
    for w in range(first, last):
        if not due[w]:
            continue
        begins, others = link_lists(positions[w], links[0], ground_in(grounds, w), links[1])
        for i in range(leaders, n):
            for k in range(values.shape[2]):
                own, count = values[w, i, k], 0
                for link in span(begins, i):
                    j = others[link]
                    lost = loss > 0 and chance(keys[w], steps[w], number, j, i) < loss
                    heard[count] = messages[w, j, k]
                    count += not (lost or silent[w, j])
                for side in (1.0, -1.0):
                    for _ in range(dropped):
                        worst, farthest = -1, 0.0
                        for slot in range(count):
                            if side * (heard[slot] - own) > farthest:
                                worst, farthest = slot, side * (heard[slot] - own)
                        if worst >= 0:
                            count -= 1
                            heard[worst] = heard[count]
                for slot in range(count):
                    own += heard[slot]
                values[w, i, k] = own / (count + 1)
