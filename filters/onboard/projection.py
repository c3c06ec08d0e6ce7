"""One robot's QP: the nearest point to a target with a . w <= b in each row, in at most 3-D.

Rows are taken in turn (Seidel, 1991). When one is broken, the answer so far lies on its plane, so
the earlier rows are solved again there, with one dimension fewer.
"""

import numpy as np

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import Vec, add, cross, dot, scale, sub

ROW = np.dtype(
    [
        *((axis, np.float64) for axis in "xyz"),
        ("bound", np.float64),  # what the robot may use now
        ("wish", np.float64),  # below zero: room that it should win back
        # The rest serves a row that is shared with a neighbour.
        ("share", np.float64),
        ("their_slack", np.float64),  # if the neighbour flies on as it does
        ("credible", np.float64),  # the largest gift that its motion makes believable
        ("given", np.int32),
        ("taken", np.int32),
        ("other", np.int32),  # its index, or -1
        ("kind", np.int32),  # 0 for the distance, and then the faces of the link
    ],
    align=True,
)

_BROKEN, _WRONG, _PARALLEL = 1e-11, 1e-9, 1e-18


@inline
def normal_of(rows: Array, k: int) -> Vec:
    return rows[k]["x"], rows[k]["y"], rows[k]["z"]


@inline
def _excess(rows: Array, k: int, w: Vec, eager: float) -> float:
    excess: float = dot(normal_of(rows, k), w) - rows[k]["bound"] - eager * rows[k]["wish"]
    return excess


@helper
def project(rows: Array, count: int, target: Vec, eager: float) -> tuple[Vec, bool]:
    """Return the projection, and whether it holds. ``eager`` is the share of each wish to meet."""
    w = target
    for i in range(count):
        if _excess(rows, i, w, eager) <= _BROKEN:
            continue
        normal = normal_of(rows, i)
        w = on_plane = add(target, normal, -_excess(rows, i, target, eager) / dot(normal, normal))
        for j in range(i):
            if _excess(rows, j, w, eager) > _BROKEN:
                w = _on_line(rows, i, j, on_plane, eager)
    holds = True
    for i in range(count):
        holds &= _excess(rows, i, w, eager) <= _WRONG
    return w, holds


@inline
def _on_line(rows: Array, i: int, j: int, on_plane: Vec, eager: float) -> Vec:
    """Project a point of plane i onto its line with plane j, within the rows before j."""
    first, second = normal_of(rows, i), normal_of(rows, j)
    across = sub(second, scale(first, dot(first, second) / dot(first, first)))
    if dot(across, across) < _PARALLEL:
        return on_plane
    w = add(on_plane, across, -_excess(rows, j, on_plane, eager) / dot(across, across))
    along = cross(first, second)
    for k in range(j):
        rate, excess = dot(normal_of(rows, k), along), _excess(rows, k, w, eager)
        if excess > _BROKEN and rate * rate > _PARALLEL * dot(along, along):
            w = add(w, along, -excess / rate)
    return w
