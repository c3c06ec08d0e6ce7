"""Check a solver's answer, with no trust in the solver.

The next stop points q + dt w must lie behind every plane, with every link in range. These
conditions are convex and hold at w = 0, so an answer that misses them is halved until it does not.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel, lean_kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import add, at, between, dot, load, norm
from robust_swarm_env.simulation.shielding import CORRECTED, FALLBACK, PASSED

from .constraint_data import OBSTACLE, ConstraintData
from .limits import Limits
from .problem import QP, excess

# An answer that misses a constraint by more than this, in m/s, is wrong and not merely inexact.
WRONG = 1e-5
_NOISE = 1e-11
HALVINGS = 8


class Answer(NamedTuple):
    w: Floats  # (robots * d,)
    status: int


@lean_kernel
def is_answer(qp: QP, x: Floats) -> bool:
    """Return whether x is finite and satisfies the QP's box and constraints."""
    good = True
    for k in range(len(x)):
        good &= qp.lower[k] - WRONG <= x[k] <= qp.upper[k] + WRONG
    for row in range(len(qp.bound)):
        good &= excess(qp, row, x) <= WRONG
    return good


@kernel
def certify(state: ConstraintData, qp: QP, x: Floats, limits: Limits) -> Answer:
    """Return the command in x, shrunk toward braking until it is truly safe."""
    w = np.empty(state.q.size)
    status = PASSED
    for k in range(len(w)):
        w[k] = min(max(x[k], qp.lower[k]), qp.upper[k])
        if abs(w[k] - qp.target[k]) > 1e-9:
            status = CORRECTED
    for halving in range(HALVINGS):
        if _keeps_limits(state, w.reshape(state.q.shape), limits):
            break
        status = FALLBACK
        for k in range(len(w)):
            w[k] *= 0.5 if halving < HALVINGS - 1 else 0.0
    return Answer(w, status)


@inline
def _keeps_limits(state: ConstraintData, w: Floats, limits: Limits) -> bool:
    """Return whether each limit keeps a quarter of its margin, or all the room that it had."""
    good = True
    for k in range(len(state.contacts)):
        contact = state.contacts[k]
        i, j = contact.robot, contact.other
        dw = at(w, i) if j == OBSTACLE else between(w, i, j)
        after = contact.room + limits.dt * dot(load(contact.normal), dw)
        good &= after >= min(contact.room, limits.margin / 4) - _NOISE
    for k in range(len(state.links)):
        i, j = state.links[k, 0], state.links[k, 1]
        dq = between(state.q, i, j)
        room = limits.comm_range - norm(dq)
        after = limits.comm_range - norm(add(dq, between(w, i, j), limits.dt))
        good &= after >= min(room, limits.margin / 4) - (0.0 if room > 0 else _NOISE)
    return good
