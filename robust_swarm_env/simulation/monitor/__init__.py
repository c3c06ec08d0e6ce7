"""The judge: find violations on the true paths, between steps too.

This file uses none of the geometry or graph code that the shields use, so that a mistake there
cannot hide itself here. A robot's path over a step is p + v t + a t^2 / 2. Distances are followed
along it in strides too short to reach the limit, down to a sixteenth of the step.
"""

import math

import numpy as np

from robust_swarm_env._support.jit import inline, kernel, over_worlds
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.columns import (
    ALONG_X,
    END_X,
    RADIUS,
    START_X,
)
from robust_swarm_env.scenario.model import Scenario

KINDS = ("robustness", "collision", "obstacle", "control")
_INSTANTS = 16
_ROUNDING = 1e-9


def find_violations(
    scenario: Scenario, p: Floats, v: Floats, a: Floats, command: Floats, obstacles: Floats
) -> Bools:
    """Return which robot breaks which of KINDS during a step: (worlds, robots, kinds).

    ``command`` is the control before the actuator limits it. Lost robustness counts for all.
    """
    s = scenario
    found = np.zeros((*p.shape[:2], len(KINDS)), dtype=bool)
    limits = (s.dt, s.comm_range, s.robot_distance, s.obstacle_clearance)
    bounds = (s.max_control, s.max_speed)
    graph = (s.leaders, s.robustness)
    over_worlds(_judge, len(p), p, v, a, command, obstacles, limits, bounds, graph, found)
    return found


@kernel
def _judge(
    first: int,
    last: int,
    p: Floats,
    v: Floats,
    a: Floats,
    command: Floats,
    obstacles: Floats,
    limits: tuple[float, float, float, float],
    bounds: tuple[float, float],
    graph: tuple[int, int],
    found: Bools,
) -> None:
    dt, comm_range, distance, clearance = limits
    n, dimensions = p.shape[1], p.shape[2]
    # path[i, axis] holds p, v and a; speed[i] bounds the robot's speed over the step.
    path, speed = np.zeros((n, 3, 3)), np.empty(n)
    for w in range(first, last):
        for i in range(n):
            square = 0.0
            for x in range(dimensions):
                path[i, x, 0], path[i, x, 1], path[i, x, 2] = p[w, i, x], v[w, i, x], a[w, i, x]
                final = abs(v[w, i, x] + dt * a[w, i, x])
                square += max(abs(v[w, i, x]), final) ** 2
                if abs(command[w, i, x]) > bounds[0] + _ROUNDING or final > bounds[1] + _ROUNDING:
                    found[w, i, 3] = True
            speed[i] = math.sqrt(square)
        lost = not _stays_robust(path, speed, dt, comm_range, graph)
        table = obstacles[w]
        for i in range(n):
            found[w, i, 0] = lost
            for j in range(i):
                near = _pair_square(path, i, j, 0.0) < (distance + dt * (speed[i] + speed[j])) ** 2
                if near and _collides(path, i, j, speed[i] + speed[j], dt, distance):
                    found[w, i, 1] = found[w, j, 1] = True
            for k in range(len(table)):
                limit = table[k, RADIUS] + clearance
                near = _obstacle_square(path, i, table, k, 0.0) < (limit + dt * speed[i]) ** 2
                if near and _hits(path, i, table, k, speed[i], dt, limit):
                    found[w, i, 2] = True
                    break


@inline
def _place(path: Floats, i: int, axis: int, t: float) -> float:
    place: float = path[i, axis, 0]
    return place if t == 0.0 else place + t * (path[i, axis, 1] + 0.5 * t * path[i, axis, 2])


@inline
def _pair_square(path: Floats, i: int, j: int, t: float) -> float:
    square = 0.0
    for axis in range(3):
        square += (_place(path, i, axis, t) - _place(path, j, axis, t)) ** 2
    return square


@inline
def _obstacle_square(path: Floats, i: int, table: Floats, k: int, t: float) -> float:
    square = along = length = 0.0
    for axis in range(3):
        offset = table[k, ALONG_X + axis] * (_place(path, i, axis, t) - table[k, START_X + axis])
        side = table[k, END_X + axis] - table[k, START_X + axis]
        square, along, length = square + offset**2, along + offset * side, length + side**2
    if length == 0.0:
        return square
    share = min(max(along / length, 0.0), 1.0)
    square = 0.0
    for axis in range(3):
        foot = table[k, START_X + axis] + share * (
            table[k, END_X + axis] - table[k, START_X + axis]
        )
        square += (table[k, ALONG_X + axis] * (_place(path, i, axis, t) - foot)) ** 2
    return square


@inline
def _stride(gap: float, limit: float, speed: float, dt: float) -> float:
    """Return how far to look ahead. The floor keeps a fast robot from jumping a thin wall."""
    speed = max(speed, 1e-12)
    return max(gap / speed, min(dt / _INSTANTS, 0.25 * limit / speed), dt / 4096)


@inline
def _collides(path: Floats, i: int, j: int, speed: float, dt: float, limit: float) -> bool:
    t = 0.0
    while True:
        gap = math.sqrt(_pair_square(path, i, j, t)) - limit
        if not gap >= -_ROUNDING or t == dt:
            return not gap >= -_ROUNDING
        t = min(t + _stride(gap, limit, speed, dt), dt)


@inline
def _hits(
    path: Floats, i: int, table: Floats, k: int, speed: float, dt: float, limit: float
) -> bool:
    t = 0.0
    while True:
        gap = math.sqrt(_obstacle_square(path, i, table, k, t)) - limit
        if not gap >= -_ROUNDING or t == dt:
            return not gap >= -_ROUNDING
        t = min(t + _stride(gap, limit, speed, dt), dt)


@kernel
def _stays_robust(
    path: Floats, speed: Floats, dt: float, comm_range: float, graph: tuple[int, int]
) -> bool:
    # Most steps are settled by the links that are too short to break within the step.
    if _percolates(path, dt / 2, comm_range - dt * speed.max(), graph):
        return True
    for instant in range(_INSTANTS + 1):
        if not _percolates(path, dt * instant / _INSTANTS, comm_range, graph):
            return False
    return True


@kernel
def _percolates(path: Floats, t: float, reach: float, graph: tuple[int, int]) -> bool:
    leaders, r = graph
    n = len(path)
    places = np.empty((3, n))
    for i in range(n):
        for axis in range(3):
            places[axis, i] = _place(path, i, axis, t)
    # order[:active] are the active robots; those before ``done`` have told their neighbours.
    order, heard = np.arange(n), np.zeros(n, np.int64)
    done, active = 0, leaders
    while done < active < n and reach > 0:
        i = order[done]
        done += 1
        for slot in range(active, n):
            j = order[slot]
            square = 0.0
            for axis in range(3):
                square += (places[axis, i] - places[axis, j]) ** 2
            heard[j] += square < reach * reach
            if heard[j] >= r:
                order[slot], order[active] = order[active], j
                active += 1
    return active == n
