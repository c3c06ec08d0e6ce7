"""Check a solver's answer, with no trust in the solver."""

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import add, at, between, dot, norm
from robust_swarm_env.simulation.shielding import CORRECTED, FALLBACK, PASSED

from .limits import Limits
from .rows import QP, excess
from .survey import Survey

# An answer that misses a row by more than this, in m/s, is wrong and not merely inexact.
_WRONG = 1e-5
_NOISE = 1e-11
HALVINGS = 8


@kernel
def is_answer(qp: QP, x: Floats) -> bool:
    """Return whether x is finite and satisfies the QP's box and rows."""
    good = True
    for k in range(len(x)):
        good &= qp.lower[k] - _WRONG <= x[k] <= qp.upper[k] + _WRONG
    for row in range(len(qp.bound)):
        good &= excess(qp, row, x) <= _WRONG
    return good


@kernel
def certify(state: Survey, qp: QP, x: Floats, limits: Limits) -> tuple[Floats, int]:
    """Return the command in x, shrunk toward braking until it is truly safe, and its status."""
    w, status = np.empty(state.q.size), PASSED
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
    return w, status


@inline
def _keeps_limits(state: Survey, w: Floats, limits: Limits) -> bool:
    """Return whether the next stop points are behind every plane, with every link in range."""
    good = True
    for k in range(len(state.contacts)):
        i, j = state.contacts[k, 0], state.contacts[k, 1]
        normal = (state.planes[k, 0], state.planes[k, 1], state.planes[k, 2])
        room = state.planes[k, 3]
        after = room + limits.dt * dot(normal, between(w, i, j) if j >= 0 else at(w, i))
        good &= after >= min(room, limits.margin / 4) - _NOISE
    for k in range(len(state.links)):
        i, j = state.links[k, 0], state.links[k, 1]
        offset = between(state.q, i, j)
        room = limits.comm_range - norm(offset)
        after = limits.comm_range - norm(add(offset, between(w, i, j), limits.dt))
        good &= after >= min(room, limits.margin / 4) - (0.0 if room > 0 else _NOISE)
    return good
