"""The shield's QP, and its constraints a . x <= b by number.

The constraints of A come first. Then each variable has two: x <= upper, and -x <= -lower.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.world.neighbors import span

# The most entries that a constraint of two robots and a slack has.
SHORT_ROW = 7


class QP(NamedTuple):
    """Minimise |x - target|^2 with lower <= x <= upper and A x <= bound. A is in CSR form."""

    target: Floats
    lower: Floats
    upper: Floats
    first: Ints
    columns: Ints
    values: Floats
    bound: Floats


@inline
def upper_bound_of(qp: QP, variable: int) -> int:
    return len(qp.bound) + 2 * variable


@inline
def lower_bound_of(qp: QP, variable: int) -> int:
    return upper_bound_of(qp, variable) + 1


@inline
def _bounded(qp: QP, constraint: int) -> tuple[int, float]:
    """Return the variable that a bound is on, and the one entry of its normal."""
    variable = (constraint - len(qp.bound)) >> 1
    return variable, 1.0 if constraint == upper_bound_of(qp, variable) else -1.0


@inline
def add_normal(qp: QP, constraint: int, factor: float, x: Floats) -> None:
    """Add ``factor`` times the constraint's a to x."""
    if constraint < len(qp.bound):
        for k in span(qp.first, constraint):
            x[np.uint64(qp.columns[k])] += factor * qp.values[k]
    else:
        variable, entry = _bounded(qp, constraint)
        x[variable] += factor * entry


@inline
def normal_dot(qp: QP, constraint: int, x: Floats) -> float:
    """Return the constraint's a . x."""
    if constraint < len(qp.bound):
        return _row_dot(qp, constraint, x, 0.0)
    variable, entry = _bounded(qp, constraint)
    return float(entry * x[variable])


@inline
def excess(qp: QP, row: int, x: Floats) -> float:
    """Return a . x - b for a row of A."""
    return _row_dot(qp, row, x, -qp.bound[row])


@inline
def _row_dot(qp: QP, row: int, x: Floats, total: float) -> float:
    for k in span(qp.first, row):
        total += qp.values[k] * x[np.uint64(qp.columns[k])]
    return total


@inline
def is_short(qp: QP, row: int) -> bool:
    """Return whether a constraint is of two robots at most, as those of barriers are not."""
    return len(span(qp.first, row)) <= SHORT_ROW
