"""Leader-follower consensus by W-MSR (Section III-B).

Each follower drops up to F of the values it hears above its own, and F below, and averages the
rest with its own. Plain averaging is F = 0. Vectors are treated one coordinate at a time.
"""

import numpy as np

from robust_swarm_env._support.jit import kernel, over_worlds
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env._support.vectors import between, dot
from robust_swarm_env.world.state import World


def consensus_round(world: World, due: Bools) -> None:
    """Update the followers' values from the messages, in the worlds that are ``due``."""
    s = world.scenario
    dropped = min(s.max_malicious, s.robots) if s.consensus == "wmsr" else 0
    state = (world.positions, world.messages, world.values)
    over_worlds(_wmsr, len(due), *state, due, s.leaders, s.comm_range, dropped)


def consensus_error(world: World) -> Floats:
    """Return the largest error of an honest robot's value: (worlds,)."""
    errors = np.abs(world.values[:, ~world.is_malicious] - world.reference[:, None])
    return np.asarray(errors.max(axis=(1, 2)))


def is_f_local(world: World) -> Bools:
    """Return whether no honest robot hears more than F malicious ones (Definition 2): (worlds,)."""
    s = world.scenario
    if len(s.malicious) <= s.max_malicious:
        return np.ones(len(world.steps), dtype=bool)
    liars = world.positions[:, None, world.is_malicious]
    honest = world.positions[:, ~world.is_malicious, None]
    heard = (np.linalg.norm(honest - liars, axis=-1) < s.comm_range).sum(axis=2)
    return np.asarray(heard.max(axis=1) <= s.max_malicious)


@kernel
def _wmsr(
    first: int,
    last: int,
    positions: Floats,
    messages: Floats,
    values: Floats,
    due: Bools,
    leaders: int,
    comm_range: float,
    dropped: int,
) -> None:
    n = positions.shape[1]
    heard = np.empty(n)
    for w in range(first, last):
        if not due[w]:
            continue
        points = positions[w]
        for i in range(leaders, n):
            for k in range(values.shape[2]):
                own, count = values[w, i, k], 0
                for j in range(n):
                    offset = between(points, i, j)
                    heard[count] = messages[w, j, k]
                    count += (i != j) & (dot(offset, offset) < comm_range**2)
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
