"""Judge safety from positions and velocities alone, with no code of the library's."""

from itertools import combinations

import numpy as np
import shapely

INSTANTS = np.linspace(0, 1, 21)[:, None, None]
ROUNDING = 1e-9


def distances(points):
    return np.linalg.norm(points[..., :, None, :] - points[..., None, :, :], axis=-1)


def robust_by_definition(links, leaders, r):
    """Definition 4: every set of followers has a member with r neighbours outside the set."""
    followers = range(leaders, len(links))
    subsets = (list(c) for size in range(len(followers)) for c in combinations(followers, size + 1))
    return all((np.delete(links[s], s, axis=1).sum(axis=1) >= r).any() for s in subsets)


def flat_shapes(s):
    """Return the walls and the polygons, which stand upright in 3-D."""
    walls = [shapely.LineString([wall.start, wall.end]) for wall in s.walls]
    return walls + [shapely.Polygon(o.corners) for o in s.obstacles if o.corners]


def true_links(points, s):
    links = (distances(points) < s.comm_range) & ~np.eye(points.shape[-2], dtype=bool)
    if not s.line_of_sight:
        return links
    *instant, i, j = np.nonzero(np.triu(links))
    a, b = points[*instant, i], points[*instant, j]
    blocked = np.zeros(len(a), dtype=bool)
    for o in (o for o in s.obstacles if o.center):
        offset, line = (a[:, : len(o.center)] - o.center), (b - a)[:, : len(o.center)]
        share = -(offset * line).sum(axis=1) / np.maximum((line**2).sum(axis=1), 1e-300)
        blocked |= np.linalg.norm(offset + share.clip(0, 1)[:, None] * line, axis=1) <= o.radius
    lines = shapely.linestrings(np.stack([a[:, :2], b[:, :2]], axis=1))
    blocked[shapely.STRtree(flat_shapes(s)).query(lines, "intersects")[0]] = True
    links[*instant, i, j] = links[*instant, j, i] = ~blocked
    return links


def robust(points, s):
    links = true_links(points, s)
    reached = np.zeros(points.shape[:-1])
    reached[..., : s.leaders] = 1
    for _ in range(s.robots):
        reached = np.maximum(reached, np.einsum("...ij,...j->...i", links, reached) >= s.robustness)
        if reached.all():
            return True
    return False


def clearance(points, s):
    least = [np.inf]
    for o in (o for o in s.obstacles if o.center):
        least.append(
            np.linalg.norm(points[..., : len(o.center)] - o.center, axis=-1).min() - o.radius
        )
    for shape in flat_shapes(s):
        least.append(shapely.distance(shapely.points(points[..., :2]), shape).min())
    if s.altitude:
        least += [points[..., 2].min() - s.altitude[0], s.altitude[1] - points[..., 2].max()]
    return min(least)


def violations(s, before, after, control=None):
    """Return the kinds broken on the way between two (positions, velocities) states."""
    (p, v), (next_p, next_v) = before, after
    if s.dynamics == "double_integrator":
        path = p + INSTANTS * s.dt * (v + INSTANTS * (next_v - v) / 2)
        top = s.max_acceleration
    else:
        path, top = p + INSTANTS * s.dt * next_v, s.max_speed
    assert np.abs(path[-1] - next_p).max() < 1e-9, "the step is not that of a held input"
    apart = distances(path)[:, ~np.eye(s.robots, dtype=bool)].min(initial=np.inf)
    fast = np.abs(next_v).max() > s.max_speed + ROUNDING
    found = {
        "robustness": not robust(path, s),
        "collision": apart < s.robot_distance - ROUNDING,
        "obstacle": clearance(path, s) < s.obstacle_clearance - ROUNDING,
        "control": fast or (control is not None and np.abs(control).max() > top + ROUNDING),
    }
    return {kind for kind, broken in found.items() if broken}
