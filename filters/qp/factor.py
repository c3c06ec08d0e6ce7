"""The active constraints' normals, and the Cholesky factor of their Gram matrix.

Constraints are numbered: the QP's rows, then the upper and lower bound of each variable.
"""

import math

import numpy as np

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.world.neighbors import span

from .rows import QP


@inline
def push(qp: QP, constraint: int, factor: float, x: Floats) -> None:
    """Add ``factor`` times the constraint's normal to x."""
    side = constraint - len(qp.bound)
    if side >= 0:
        x[side >> 1] += -factor if side & 1 else factor
    else:
        for k in span(qp.first, constraint):
            x[np.uint64(qp.columns[k])] += factor * qp.values[k]


@inline
def along(qp: QP, constraint: int, x: Floats) -> float:
    """Return the product of the constraint's normal with x."""
    side = constraint - len(qp.bound)
    if side >= 0:
        return float(-x[side >> 1] if side & 1 else x[side >> 1])
    total = 0.0
    for k in span(qp.first, constraint):
        total += qp.values[k] * x[np.uint64(qp.columns[k])]
    return total


@inline
def drop(factor: Floats, active: Ints, duals: Floats, count: int, gone: int) -> None:
    """Remove an active constraint, and make the Cholesky factor triangular again by rotations."""
    for i in range(gone, count - 1):
        active[i], duals[i] = active[i + 1], duals[i + 1]
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(gone, count - 1):
        length = math.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        cos, sin = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, count - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = cos * left + sin * right, cos * right - sin * left


@inline
def extend(qp: QP, factor: Floats, active: Ints, count: int, normal: Floats, used: Ints) -> None:
    """Write the factor's next row for a normal, but for its diagonal. ``used`` is scratch space."""
    # Constraints with no variable in common are orthogonal, so most of a large factor is zero.
    nonzero = 0
    for i in range(count):
        total = along(qp, active[i], normal)
        for k in range(nonzero):
            total -= factor[i, np.uint64(used[k])] * factor[count, np.uint64(used[k])]
        factor[count, i], used[nonzero] = total / factor[i, i], i
        nonzero += total != 0.0
