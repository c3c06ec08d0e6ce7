"""Judge safety from positions and velocities alone, with no code of the library's."""

from itertools import combinations

import numpy as np

INSTANTS = np.linspace(0, 1, 21)[:, None, None]
ROUNDING = 1e-9


def distances(points):
    return np.linalg.norm(points[..., :, None, :] - points[..., None, :, :], axis=-1)


def robust_by_definition(links, leaders, r):
    """Definition 4: every set of followers has a member with r neighbours outside the set."""
    followers = range(leaders, len(links))
    subsets = (list(c) for size in range(len(followers)) for c in combinations(followers, size + 1))
    return all((np.delete(links[s], s, axis=1).sum(axis=1) >= r).any() for s in subsets)


def robust(points, s):
    links = (distances(points) < s.comm_range) & ~np.eye(s.robots, dtype=bool)
    reached = np.zeros(points.shape[:-1])
    reached[..., : s.leaders] = 1
    for _ in range(s.robots):
        reached = np.maximum(reached, np.einsum("...ij,...j->...i", links, reached) >= s.robustness)
        if reached.all():
            return True
    return False


def clearance(points, s):
    least = [np.inf]
    for o in s.obstacles:
        least.append(
            np.linalg.norm(points[..., : len(o.center)] - o.center, axis=-1).min() - o.radius
        )
    for wall in s.walls:
        side, offsets = np.subtract(wall.end, wall.start), points[..., :2] - wall.start
        share = np.clip(offsets @ side / (side @ side), 0, 1)[..., None]
        least.append(np.linalg.norm(offsets - share * side, axis=-1).min())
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
