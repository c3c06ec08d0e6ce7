"""The active set: the constraints that hold with equality, and their multipliers.

With their normals as the columns of N, it keeps the Cholesky factor L of N' N. A further normal a
splits into a = N s + z, with z orthogonal to all of them:

    L l = N' a,    L' s = l,    z = a - N s.

If a joins the set, L gains the row (l, |z|).
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats, Ints

from .problem import QP, add_normal, normal_dot


class ActiveSet(NamedTuple):
    """Each array has room for the most constraints; the first ``count`` are in use."""

    constraints: Ints
    multipliers: Floats
    factor: Floats  # L, and one row more
    s: Floats
    nonzero: Ints  # scratch: where l is not zero


@kernel
def empty_set(capacity: int) -> ActiveSet:
    whole = np.empty((2, capacity), np.int64)
    real = np.empty((2, capacity))
    return ActiveSet(whole[0], real[0], np.empty((capacity + 1, capacity + 1)), real[1], whole[1])


@inline
def write_next_constraint(qp: QP, active: ActiveSet, count: int, a: Floats) -> None:
    """Solve L l = N' a, into row ``count`` of the factor."""
    # Constraints with no variable in common are orthogonal, so most of a large factor is zero.
    factor = active.factor
    found = 0
    for i in range(count):
        total = normal_dot(qp, active.constraints[i], a)
        for k in range(found):
            j = np.uint64(active.nonzero[k])
            total -= factor[i, j] * factor[count, j]
        factor[count, i] = total / factor[i, i]
        active.nonzero[found] = i
        found += total != 0.0


@inline
def split_normal(qp: QP, active: ActiveSet, count: int, a: Floats) -> None:
    """Write l and s, and turn ``a`` into z."""
    write_next_constraint(qp, active, count, a)
    factor = active.factor
    s = active.s
    for i in range(count):
        s[i] = factor[count, i]
    for i in range(count - 1, -1, -1):
        s[i] = part = s[i] / factor[i, i]
        if part != 0.0:
            for j in range(i):
                s[j] -= factor[i, j] * part
            add_normal(qp, active.constraints[i], -part, a)


@inline
def remove(active: ActiveSet, count: int, place: int) -> None:
    """Remove the constraint at ``place``, and make L triangular again by Givens rotations."""
    constraints = active.constraints
    multipliers = active.multipliers
    factor = active.factor
    for i in range(place, count - 1):
        constraints[i] = constraints[i + 1]
        multipliers[i] = multipliers[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(place, count - 1):
        length = math.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cos, sin = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, count - 1):
            left = factor[i, j]
            right = factor[i, j + 1]
            factor[i, j] = cos * left + sin * right
            factor[i, j + 1] = cos * right - sin * left
