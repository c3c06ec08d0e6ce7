"""Split a large QP into groups of variables that can be solved apart.

Each variable begins as a group of its own, and a constraint that x breaks merges the groups of its
variables. If the groups' own solutions break no constraint between groups, together they solve the
QP.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.world.neighbors import NO_GROUP, Lists, sort_by_group, span

from .problem import QP, excess, is_short

_BROKEN = 1e-9


class Groups(NamedTuple):
    """A union-find forest of the variables. A group is known by its root."""

    parent: Ints
    unsolved: Bools  # by root


@inline
def merge_broken(qp: QP, x: Floats, groups: Groups) -> bool:
    """Merge along the constraints that x breaks, and mark those groups unsolved. Say if any."""
    groups.unsolved[:] = False
    merged = False
    # Long constraints make large groups, so they wait until the short ones hold.
    for only_short in (True, False):
        for row in range(0 if merged else len(qp.bound)):
            if (is_short(qp, row) or not only_short) and excess(qp, row, x) > _BROKEN:
                root = _root(groups.parent, qp.columns[qp.first[row]])
                for k in span(qp.first, row):
                    groups.parent[_root(groups.parent, qp.columns[k])] = root
                groups.unsolved[root] = merged = True
    return merged


@kernel
def unsolved_members(qp: QP, groups: Groups) -> tuple[Lists, Lists]:
    """List by root the variables of each unsolved group, and the constraints that lie within it."""
    size = len(qp.target)
    of_variable = np.empty(size, np.int64)
    of_row = np.empty(len(qp.bound), np.int64)
    for k in range(size):
        root = _root(groups.parent, k)
        of_variable[k] = root if groups.unsolved[root] else NO_GROUP
    for row in range(len(of_row)):
        group = of_variable[qp.columns[qp.first[row]]]
        for k in span(qp.first, row):
            group = group if of_variable[qp.columns[k]] == group else NO_GROUP
        of_row[row] = group
    return sort_by_group(of_variable, size), sort_by_group(of_row, size)


@inline
def _root(parent: Ints, k: int) -> int:
    while parent[k] != k:
        parent[k] = parent[parent[k]]
        k = parent[k]
    return k
