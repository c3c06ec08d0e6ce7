"""Which places a robot can get to: the connected parts of the floor that obstacles leave."""

from functools import lru_cache
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.columns import ALONG_X, ALONG_Z, COLUMNS, END, RADIUS, START

# The region of a place that is far from all floor.
NOWHERE = -1


def regions_of(points: Floats, obstacles: Floats, clearance: float) -> Ints:
    """Number each point by its region. One a little too near an obstacle has the nearest."""
    # A robot can fly past a ball, and a floor or a ceiling parts nothing.
    upright = obstacles[(obstacles[:, ALONG_X] > 0) & (obstacles[:, ALONG_Z] == 0)]
    labels = np.zeros(len(points), np.int64)
    if len(upright) == 0:
        return labels
    import shapely

    floors = _floors(upright.tobytes(), clearance)
    if len(floors.geometries) > 1:
        places: Any = shapely.points(points[:, :2])
        labels[:] = NOWHERE
        found, floor = floors.query(places, "intersects")
        labels[found] = floor
        edge = np.flatnonzero(labels == NOWHERE)
        found, floor = floors.query_nearest(places[edge], clearance)
        labels[edge[found]] = floor
    return labels


@lru_cache(maxsize=32)
def _floors(content: bytes, clearance: float) -> Any:
    import shapely

    table = np.frombuffer(content).reshape(-1, COLUMNS)
    ends = np.stack([table[:, START], table[:, END]], axis=1)[..., :2]
    is_wall = (ends[:, 0] != ends[:, 1]).any(axis=1)
    # Joined into outlines, a map's edges are much faster to widen.
    walls = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(ends[is_wall])))
    discs = shapely.points(ends[~is_wall, 0])
    blocked = shapely.union_all(
        [
            *shapely.buffer(shapely.get_parts(walls), clearance, quad_segs=4),
            *shapely.buffer(discs, table[~is_wall, RADIUS] + clearance),
        ]
    )
    return shapely.STRtree(shapely.get_parts(shapely.box(-2e9, -2e9, 2e9, 2e9) - blocked))
