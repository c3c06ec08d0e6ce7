"""What a robot senses of obstacles: range rays, and the pressure of those on its braking path."""

import math
from functools import cache

import numpy as np

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.types import Floats
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    dot,
    nearest_to_origin,
    norm,
    scale,
    sub,
    times,
)
from robust_swarm_env.world.obstacle_index import ObstacleIndex, nearby
from robust_swarm_env.world.obstacles import offset_from, parts


@cache
def ray_directions(dimensions: int) -> Floats:
    """Return (3, rays): 12 level rays; in 3-D also 8 tilted ones, up and down."""
    angles = [(k * math.pi / 6, 0.0) for k in range(12)]
    if dimensions == 3:
        angles += [(k * math.pi / 2, tilt * math.pi / 4) for tilt in (1, -1) for k in range(4)]
        angles += [(0.0, math.pi / 2), (0.0, -math.pi / 2)]
    turn, tilt = np.array(angles).T
    return np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])


@inline
def pressure_of(now: Vec, stopped: Vec, limit: float, width: float) -> Vec:
    """Return the direction of the nearest approach while braking, weighted by how near it is."""
    nearest = nearest_to_origin(now, stopped)
    if dot(nearest, nearest) >= (limit + width) ** 2:
        return 0.0, 0.0, 0.0
    length = norm(nearest)
    weight = 0.5 * max(1 - (length - limit) / width, 0.0) ** 2
    return scale(nearest, weight / max(length, 1e-9))


@inline
def cast_rays(
    point: Vec,
    drift: Vec,
    obstacle_index: ObstacleIndex,
    rays: Floats,
    near: tuple[float, float, float],
    hits: Floats,
) -> Vec:
    """Measure along each ray how far the robot can go before it loses its clearance.

    ``near`` is the sensor's reach, that clearance, and the width of the pressure. ``hits`` holds
    the least so far.
    """
    reach, clearance, width = near
    pressure = (0.0, 0.0, 0.0)
    table, _, found = obstacle_index
    for slot in range(nearby(obstacle_index, point, point, reach + clearance)):
        k = found[slot]
        start, end, axes, radius = parts(table, k)
        radius += clearance
        offset = offset_from(table, k, point)
        square = dot(offset, offset)
        if square >= (reach + radius) ** 2:
            continue
        if square < (radius + width + norm(drift)) ** 2:
            stopped = offset_from(table, k, add(point, drift, 1.0))
            pressure = add(pressure, pressure_of(offset, stopped, radius, width), 1.0)
        if start == end:
            outside = square - radius**2
            for ray in range(len(hits)):
                heading = times((rays[0, ray], rays[1, ray], rays[2, ray]), axes)
                closing = -dot(heading, offset)
                root = closing**2 - dot(heading, heading) * outside
                hit = max(outside, 0.0) / (closing + math.sqrt(max(root, 0.0)))
                hits[ray] = min(hits[ray], hit if (closing > 1e-9) & (root >= 0) else reach)
        else:
            length = norm(sub(end, start))
            x, y, _ = scale(sub(end, start), 1 / length)
            along = x * (point[0] - start[0]) + y * (point[1] - start[1])
            aside = x * (point[1] - start[1]) - y * (point[0] - start[0])
            side = math.copysign(1.0, aside)
            gap = max(abs(aside) - radius, 0.0)
            for ray in range(len(hits)):
                closing = side * (y * rays[0, ray] - x * rays[1, ray])
                hit = gap / closing
                foot = along + hit * (x * rays[0, ray] + y * rays[1, ray])
                struck = (closing > 1e-9) & (foot >= -radius) & (foot <= length + radius)
                hits[ray] = min(hits[ray], hit if struck else reach)
    return pressure
