"""The paper's robustness barriers as constraints of the ``certified`` shield's QP.

Each follower has the constraint -grad h(q) . w <= eta max(h(q), 0): the paper's psi_1, input held.
"""

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.lanes import LANES
from robust_swarm_env._support.types import Floats
from robust_swarm_env.filters.qp.constraint_data import ConstraintData
from robust_swarm_env.filters.qp.constraints import BarrierConstraints
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.network.links import LinkRule, link_lists
from robust_swarm_env.scenario.model import THROUGH_WALLS
from robust_swarm_env.world.obstacle_index import ObstacleIndex

from .gradients import gradient_bounds, sparse_gradients
from .smooth import Smoothing, percolate_smoothly, sigmoid

_ETA = 2.0


@kernel
def robustness_constraints(
    state: ConstraintData, obstacle_index: ObstacleIndex, limits: Limits, c: Smoothing
) -> tuple[Floats, BarrierConstraints]:
    """Return each follower's h(q), and the constraints of those that could bind."""
    q = state.q
    links = state.near
    h = np.empty(len(q) - c.leaders if c.delta else 0)
    followers = np.empty(len(h), np.int64)
    allowed = np.empty(len(h))
    count = 0
    if c.delta == 0:
        return h, BarrierConstraints(np.zeros(1, np.int64), followers, h, allowed)
    if limits.sight != THROUGH_WALLS:
        links = link_lists(q, obstacle_index, LinkRule(c.comm_range, limits.sight))
    recursion = percolate_smoothly(q, links, c)
    # Most constraints of a large swarm cannot bind within the box, and need no gradient.
    bounds = gradient_bounds(recursion) if len(h) > LANES else np.full(len(q), np.inf)
    # A follower more than delta hops from the leaders hears no one, and its gradient means nothing.
    unreached = sigmoid(0.5 - c.robustness, c.s, c.q)[0] - c.epsilon
    for k in range(len(h)):
        h[k] = recursion.pi[c.leaders + k, -1] - c.epsilon
        followers[count] = c.leaders + k
        allowed[count] = _ETA * max(h[k], 0.0)
        count += h[k] > unreached and limits.max_speed * bounds[c.leaders + k] > allowed[count]
    first, columns, values = sparse_gradients(recursion, followers[:count], q.shape[1])
    return h, BarrierConstraints(first, columns, values, allowed[:count])
