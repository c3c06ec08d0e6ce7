"""Find the constraint that holds back each robot of a central shield."""

import numpy as np

from robust_swarm_env._support.jit import interpreted
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.simulation import stalls
from robust_swarm_env.simulation.barriers import Barriers
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

from .qp.constraint_data import OBSTACLE, constraint_data
from .qp.geometry import horizon_of
from .qp.limits import Limits

_WITNESS = np.empty((0, 2), dtype=np.int64)
# A constraint counts as active within this share of its horizon, and must explain this share of
# the correction's direction.
_NEAR, _ALIGNED = 0.5, 0.3


def holding(
    worlds: Ints, world: World, correction: Floats, limits: Limits, barriers: Barriers
) -> Ints:
    """Return each robot's cause in some worlds.

    A correction is a sum of the active constraints' normals, so the one nearest its direction is
    named. If none is, what remains are the constraints on links and robustness.
    """
    p = world.positions
    v = world.velocities
    pushes = directions(correction)
    n, d = p.shape[1:]
    otherwise = stalls.LINK if limits.leaders < n else stalls.FREE
    causes = np.where(pushes[worlds].any(axis=2), otherwise, stalls.FREE)
    near = _NEAR * interpreted(horizon_of)(limits)
    own = barriers(p + limits.lead * v) if barriers else None
    for row, k in enumerate(worlds.tolist()):
        given = world.obstacle_index(k), world.movers[k], _WITNESS, limits
        state = constraint_data(p[k], v[k], *given)
        contacts = state.contacts
        pairs = state.contacts[state.contacts["other"] != OBSTACLE]
        order = [stalls.ROBOT, stalls.OBSTACLE, stalls.LINK, stalls.MOVER]
        kinds = np.repeat(order, np.diff([0, *state.ends, len(contacts)]))
        spans = state.q[state.links[:, 1]] - state.q[state.links[:, 0]]
        spare = limits.comm_range - np.linalg.norm(spans, axis=1)
        # The robot, the way in which it is pushed, the room, and the cause.
        found: list[tuple[Ints, Floats, Floats, Ints | int]] = [
            (contacts["robot"], contacts["normal"][:, :d], contacts["room"], kinds),
            (pairs["other"], -pairs["normal"][:, :d], pairs["room"], stalls.ROBOT),
            (state.links[:, 0], spans, spare, stalls.LINK),
            (state.links[:, 1], -spans, spare, stalls.LINK),
        ]
        if own:
            gradients = own.gradients[k].reshape(-1, d)
            room = (own.values[k] - own.buffers)[own.owners[::d]]
            room /= np.linalg.norm(gradients, axis=1) + 1e-12
            found.append((own.columns[::d] // d, gradients, room, stalls.BARRIER))
        robots, normals, rooms = map(np.concatenate, list(zip(*found, strict=True))[:3])
        kinds = np.concatenate([np.broadcast_to(x[3], len(x[0])) for x in found])
        fits = np.einsum("cd,cd->c", directions(normals), pushes[k, robots]) * (rooms < near)
        for c in np.argsort(fits)[np.sort(fits) > _ALIGNED].tolist():
            causes[row, robots[c]] = kinds[c]
    return causes
