"""The derivative of the shield's answer with respect to the desired command.

The QP is a projection. With N the normals of its active constraints, its Jacobian is I - N^+ N,
which takes from a vector its part in their span.
"""

import numpy as np

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Floats

from .problem import QP, add_normal, excess

# A constraint with less room than this is active, and a shorter rest of a normal is rounding.
_ACTIVE, _DEPENDENT = 1e-9, 1e-14


@kernel
def along_constraints(qp: QP, x: Floats, vector: Floats) -> None:
    """Multiply ``vector``, with an entry for each command, by the Jacobian at the solution x."""
    size = len(x)
    # An active bound fixes its variable, which then drops out of every normal.
    is_free = np.empty(size)
    rest = np.zeros(size)
    for k in range(size):
        is_free[k] = qp.lower[k] + _ACTIVE < x[k] < qp.upper[k] - _ACTIVE
        rest[k] = is_free[k] * vector[k] if k < len(vector) else 0.0
    basis = np.zeros((min(len(qp.bound), size) + 1, size))
    count = 0
    for row in range(len(qp.bound)):
        if excess(qp, row, x) < -_ACTIVE:
            continue
        normal = basis[count]
        add_normal(qp, row, 1.0, normal)
        for k in range(size):
            normal[k] *= is_free[k]
        # Gram-Schmidt is done twice, since once leaves errors among nearly dependent normals.
        _remove_span(basis, count, normal)
        square = _remove_span(basis, count, normal)
        for k in range(size):
            normal[k] = normal[k] / square**0.5 if square > _DEPENDENT else 0.0
        count += square > _DEPENDENT
    _remove_span(basis, count, rest)
    for k in range(len(vector)):
        vector[k] = rest[k]


@kernel
def _remove_span(basis: Floats, count: int, vector: Floats) -> float:
    """Take away the parts along the first rows of ``basis``. Return the squared length left."""
    for row in range(count):
        along = 0.0
        for k in range(len(vector)):
            along += basis[row, k] * vector[k]
        for k in range(len(vector)):
            vector[k] -= along * basis[row, k]
    square = 0.0
    for k in range(len(vector)):
        square += vector[k] ** 2
    return square
