"""Judge safety from positions and velocities alone, with no code of the library's."""

from functools import lru_cache
from itertools import combinations
from types import SimpleNamespace

import numba
import numpy as np
import shapely

INSTANTS = np.linspace(0, 1, 21)[:, None, None]
ROUNDING = 1e-9


def distances(points):
    return np.sqrt(
        sum((x[..., :, None] - x[..., None, :]) ** 2 for x in np.moveaxis(points, -1, 0))
    )


def robust_by_definition(links, leaders, r):
    """Definition 4: every set of followers has a member with r neighbours outside the set."""
    followers = range(leaders, len(links))
    subsets = (list(c) for size in range(len(followers)) for c in combinations(followers, size + 1))
    return all((np.delete(links[s], s, axis=1).sum(axis=1) >= r).any() for s in subsets)


def flat_shapes(s):
    """Return the walls and the polygons, which stand upright in 3-D."""
    walls = [shapely.LineString([wall.start, wall.end]) for wall in s.walls]
    return walls + [shapely.Polygon(o.corners) for o in s.obstacles if o.corners]


@numba.njit
def is_blocked(a, b, walls, discs):
    """Say for each line from a to b whether it crosses a wall or touches a disc."""
    blocked = np.zeros(len(a), np.bool_)
    for k in range(len(a)):
        x, y, dx, dy = a[k, 0], a[k, 1], b[k, 0] - a[k, 0], b[k, 1] - a[k, 1]
        for m in range(len(walls)):
            ox, oy = walls[m, 0] - x, walls[m, 1] - y
            ex, ey = walls[m, 2] - walls[m, 0], walls[m, 3] - walls[m, 1]
            det = dx * ey - dy * ex
            if det != 0:
                along, across = (ox * ey - oy * ex) / det, (ox * dy - oy * dx) / det
                blocked[k] |= min(along, across) >= 0 and max(along, across) <= 1
        for m in range(len(discs)):
            is_ball = not np.isnan(discs[m, 2])
            oz = discs[m, 2] - a[k, -1] if is_ball else 0.0
            dz = b[k, -1] - a[k, -1] if is_ball else 0.0
            ox, oy = discs[m, 0] - x, discs[m, 1] - y
            t = min(max((ox * dx + oy * dy + oz * dz) / (dx**2 + dy**2 + dz**2 + 1e-300), 0), 1)
            blocked[k] |= (ox - t * dx) ** 2 + (oy - t * dy) ** 2 + (oz - t * dz) ** 2 <= discs[
                m, 3
            ] ** 2
    return blocked


@lru_cache(maxsize=4)
def geometry(walls, obstacles):
    """Return the walls and edges, the discs, and the flat shapes as one."""
    edges = [(*wall.start, *wall.end) for wall in walls]
    edges += [
        (*o.corners[k - 1], *corner) for o in obstacles for k, corner in enumerate(o.corners or ())
    ]
    discs = [(*[*o.center, np.nan][:3], o.radius) for o in obstacles if o.center]
    shapes = shapely.GeometryCollection(
        flat_shapes(SimpleNamespace(walls=walls, obstacles=obstacles))
    )
    return np.reshape(edges, (-1, 4)), np.reshape(discs, (-1, 4)), shapes


def true_links(points, s):
    links = (distances(points) < s.comm_range) & ~np.eye(points.shape[-2], dtype=bool)
    if s.line_of_sight:
        *instant, i, j = np.nonzero(np.triu(links))
        blocked = is_blocked(
            points[*instant, i], points[*instant, j], *geometry(s.walls, s.obstacles)[:2]
        )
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
    if not (shapes := geometry(s.walls, s.obstacles)[2]).is_empty:
        flat = points[..., :2].reshape(-1, 2)
        least.append(shapely.multipoints(flat).distance(shapes))
    if s.altitude:
        least += [points[..., 2].min() - s.altitude[0], s.altitude[1] - points[..., 2].max()]
    return min(least)


def pair_room(points, s):
    """Return the least room between two robots. With downwash, only its sign means anything."""
    radii = np.array(s.radii or [s.robot_distance / 2] * points.shape[-2])
    needed, squares = radii[:, None] + radii, distances(points[..., :2]) ** 2
    if s.dimensions == 3:
        squares += (distances(points[..., 2:]) * needed / np.maximum(needed, s.downwash)) ** 2
    return (np.sqrt(squares) - needed)[..., ~np.eye(len(radii), dtype=bool)].min(initial=np.inf)


def obstacle_room(points, s):
    if not s.radii:
        return clearance(points, s) - s.obstacle_clearance
    return min(clearance(points[..., np.equal(s.radii, r), :], s) - r for r in set(s.radii))


def walked(mover, time):
    """Return where a mover of a scenario is at a time."""
    line = shapely.LineString([*mover.path, *mover.path[::-1]])
    return np.array(line.interpolate(mover.speed * time % max(line.length, 1e-9)).coords[0])


def mover_room(path, velocities, s, time):
    """Return the least room that a moving robot has to a mover, in the step from ``time`` on."""
    least, moving = np.inf, np.linalg.norm(velocities, axis=-1) >= 0.05
    for mover in s.movers:
        begin, end = walked(mover, time), walked(mover, time + s.dt)
        away = np.linalg.norm(path[..., :2] - begin - INSTANTS * (end - begin), axis=-1)
        room = away - mover.radius - np.array(s.radii or s.obstacle_clearance)
        least = min(least, room[moving].min(initial=np.inf))
    return least


def among(s, robots):
    """Return the scenario of some of the robots alone."""
    keys = {"robots": len(robots), "leaders": sum(i < s.leaders for i in robots)}
    return s.model_copy(update=keys | {"radii": tuple(s.radii[i] for i in robots if s.radii)})


def violations(s, before, after, control=None, time=0.0):
    """Return the kinds broken on the way between two (positions, velocities) states."""
    (p, v), (next_p, next_v) = before, after
    if not s.hostile_obeys or s.hostile_motion == "stop":
        # Only the honest robots count, and each may have lost F links.
        honest = [i for i in range(s.robots) if i not in s.malicious]
        p, v, next_p, next_v = p[honest], v[honest], next_p[honest], next_v[honest]
        control = None if control is None else control[honest]
        s = among(s, honest).model_copy(update={"robustness": s.robustness - s.max_malicious})
    if s.dynamics == "double_integrator":
        path = p + INSTANTS * s.dt * (v + INSTANTS * (next_v - v) / 2)
        velocities, top = v + INSTANTS * (next_v - v), s.max_acceleration
    else:
        path, top = p + INSTANTS * s.dt * next_v, s.max_speed
        velocities = next_v + 0 * INSTANTS
    assert np.abs(path[-1] - next_p).max() < 1e-9, "the step is not that of a held input"
    fast = np.abs(next_v).max() > s.max_speed + ROUNDING
    found = {
        "robustness": not robust(path, s),
        "collision": pair_room(path, s) < -ROUNDING,
        "obstacle": min(obstacle_room(path, s), mover_room(path, velocities, s, time)) < -ROUNDING,
        "control": fast or (control is not None and np.abs(control).max() > top + ROUNDING),
    }
    return {kind for kind, broken in found.items() if broken}
