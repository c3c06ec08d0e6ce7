"""The judge: find violations on the true paths, at every instant of a step.

Nothing here uses the geometry or graph code of the shields, so that a mistake there cannot hide
itself. ``paths`` follows distances, ``links`` and ``sight`` the graph, and ``movers`` who
rests near one. ``nearby`` spares them the far pairs.
"""

import math

import numpy as np

from robust_swarm_env._support.jit import inline, kernel, over_worlds
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows

from .links import Graph, stays_robust
from .movers import meet_movers
from .nearby import Shelves, cell_range, obstacles_around, robot_grid, shelve
from .paths import ORIGIN, crossings, keeps_clear, masked, motion, obstacle, relative, start_square

KINDS = ("robustness", "collision", "obstacle", "control")
_ROBUSTNESS, _COLLISION, _OBSTACLE, _CONTROL = range(len(KINDS))
# A bound that came as float32 is off by up to this share.
_FLOAT32 = 2e-7


class Monitor:
    """Judges the steps of a batch of worlds.

    With robots at large it judges the honest ones, whose own graph must be strongly (r - F)-robust.
    ``hostile_contact`` (worlds, robots) then marks those that came too near one in the last step.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._honest = ~np.isin(np.arange(scenario.robots), scenario.non_cooperative)
        self._r = scenario.robustness - (scenario.max_malicious if scenario.non_cooperative else 0)
        self.hostile_contact: Bools = np.zeros((0, scenario.robots), dtype=bool)
        self._solids = solid_rows(scenario)
        self._shelves: Shelves | None = None
        s = scenario
        # A pair keeps the sum of the first row, and a robot the second from an obstacle.
        sizes = [[s.robot_distance / 2], [s.obstacle_clearance]]
        self._sizes = np.array([s.radii] * 2) if s.radii else np.repeat(sizes, s.robots, axis=1)
        # A robot can be inside a solid only if it began there or touched it in the last step.
        self._suspects: Bools = np.ones((0, scenario.robots), dtype=bool)

    def forget(self, worlds: list[int]) -> None:
        """Take note that some worlds have been reset."""
        if self._scenario.draws_layout:
            self.forget_obstacles()
        if len(self._suspects):
            self._suspects[worlds] = True

    def forget_obstacles(self) -> None:
        """Take note that the obstacles may have changed."""
        self._shelves = None

    def judge(self, p: Floats, v: Floats, a: Floats, command: Floats, obstacles: Floats) -> Bools:
        """Return which robot breaks which of KINDS during a step: (worlds, robots, kinds).

        ``command`` is the control before the actuator limits it. Lost robustness counts for all.
        """
        s = self._scenario
        shelves = self._shelves = self._shelves or shelve(obstacles)
        found = np.zeros((*p.shape[:2], len(KINDS)), dtype=bool)
        limits = (s.dt, s.comm_range, s.downwash, self._sizes)
        bounds = (s.max_control * (1 + _FLOAT32), s.max_speed * (1 + _FLOAT32))
        graph = (s.leaders, max(self._r, 0), s.line_of_sight, self._honest)
        self.hostile_contact = contact = np.zeros(p.shape[:2], dtype=bool)
        over_worlds(
            _judge, len(p), p, v, a, command, shelves, limits, bounds, graph, found, contact
        )
        if self._solids.first < self._solids.last:
            self._judge_solids(p, obstacles, found[..., _OBSTACLE])
        if s.non_cooperative:
            found[:, ~self._honest] = contact[:, ~self._honest] = False
        return found

    def judge_movers(self, p: Floats, v: Floats, a: Floats, movers: Floats, found: Bools) -> Bools:
        """Add to ``found`` the robots that move too near a mover. Return those that rest there."""
        met, hit = np.zeros((2, *p.shape[:2]), dtype=bool)
        meet_movers(p, v, a, movers, self._sizes[1], self._scenario.dt, met, hit)
        found[..., _OBSTACLE] |= hit & self._honest
        return np.asarray(met & ~hit & self._honest)

    def _judge_solids(self, p: Floats, obstacles: Floats, flags: Bools) -> None:
        first, last, outside = self._solids
        if self._suspects.shape != flags.shape:
            self._suspects = np.ones_like(flags)
        unsure = self._suspects & ~flags
        for w in np.flatnonzero(unsure.any(axis=1)):
            edges = np.array(obstacles[w, first:last])
            flags[w, unsure[w]] = crossings(p[w, unsure[w]], edges) + outside > 0
        self._suspects = flags.copy()


def find_violations(
    scenario: Scenario, p: Floats, v: Floats, a: Floats, command: Floats, obstacles: Floats
) -> Bools:
    """Judge one step on its own, as ``Monitor.judge`` does."""
    return Monitor(scenario).judge(p, v, a, command, obstacles)


@kernel
def _judge(
    first: int,
    last: int,
    p: Floats,
    v: Floats,
    a: Floats,
    command: Floats,
    shelves: Shelves,
    limits: tuple[float, float, float, Floats],
    bounds: tuple[float, float],
    graph: Graph,
    found: Bools,
    contact: Bools,
) -> None:
    dt, comm_range, downwash, sizes = limits
    n = p.shape[1]
    honest = graph[3]
    # path[i] holds p, v and a; travel[i] bounds how far the robot gets within the step.
    path = np.zeros((n, 3, 3))
    travel = np.empty(n)
    around = np.empty(shelves[0].shape[1], np.int64)
    for w in range(first, last):
        flags = found[w]
        farthest = 0.0
        for i in range(n):
            square = 0.0
            for x in range(p.shape[2]):
                path[i, 0, x] = p[w, i, x]
                path[i, 1, x] = v[w, i, x]
                path[i, 2, x] = a[w, i, x]
                final = abs(v[w, i, x] + dt * a[w, i, x])
                square += max(abs(v[w, i, x]), final) ** 2
                flags[i, _CONTROL] |= abs(command[w, i, x]) > bounds[0] or final > bounds[1]
            travel[i] = dt * math.sqrt(square)
            farthest = max(farthest, travel[i])

        grid = robot_grid(path, comm_range + 2 * farthest)
        shelf = w % len(shelves[0])
        table, boxes = shelves[0][shelf], shelves[1][shelf]
        lost = not stays_robust(path, travel, grid, (table, boxes, around), dt, comm_range, graph)
        for i in range(n):
            flags[i, _ROBUSTNESS] = lost
            clearance = sizes[1, i]
            for row in range(3):
                for slot in cell_range(grid, i, row):
                    j = grid[0][slot]
                    if j < i and _collide(path, travel, i, j, sizes, downwash, dt):
                        if honest[i] and honest[j]:
                            flags[i, _COLLISION] = flags[j, _COLLISION] = True
                        else:
                            contact[w, i] = contact[w, j] = True
            count = obstacles_around(path, i, clearance + travel[i], boxes, len(table), around)
            for slot in range(count):
                core, radius = obstacle(table, around[slot])
                if not keeps_clear(motion(path, i), travel[i], core, radius + clearance, dt):
                    flags[i, _OBSTACLE] = True
                    break


@inline
def _collide(
    path: Floats, travel: Floats, i: int, j: int, sizes: Floats, downwash: float, dt: float
) -> bool:
    both = travel[i] + travel[j]
    distance = sizes[0, i] + sizes[0, j]
    if start_square(path, i, j) > (max(distance, downwash) + both) ** 2:
        return False
    # The ellipsoid of the downwash is a ball where heights count less.
    axes = (1.0, 1.0, distance / max(distance, downwash))
    p, v, a = relative(path, i, j)
    flattened = masked(p, axes), masked(v, axes), masked(a, axes)
    return not keeps_clear(flattened, both, ORIGIN, distance, dt)
