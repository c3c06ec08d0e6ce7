"""Why there are two compiled QP solvers, and why routes do not use SciPy's ``csgraph``."""

from typing import Any

import numpy as np
from common import Constraint, in_turns
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import robust_swarm_env as rse
from robust_swarm_env._support.jit import kernel
from robust_swarm_env.filters.local.shares import CONSTRAINT
from robust_swarm_env.filters.onboard import projection
from robust_swarm_env.filters.qp import active_set
from robust_swarm_env.filters.qp.problem import QP
from robust_swarm_env.scenario.table import obstacle_table, solid_rows
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.routes import plan_route

QPS, ROWS = 1000, 8


@kernel
def by_seidel(rows: Any, targets: Any) -> float:
    total = 0.0
    for k in range(len(rows)):
        total += projection.project(rows[k], (targets[k, 0], targets[k, 1], 0.0), 0.0)[0][0]
    return total


@kernel
def by_active_set(normals: Any, bounds: Any, targets: Any) -> float:
    first, columns, box = 2 * np.arange(ROWS + 1), np.arange(2 * ROWS) % 2, np.full(2, 9.0)
    lower, total = -box, 0.0
    for k in range(len(bounds)):
        qp = QP(targets[k], lower, box, first, columns, normals[k], bounds[k])
        total += active_set.project(qp)[0][0]
    return total


def one_robot_s_qps() -> dict[str, Any]:
    rng, rows = np.random.default_rng(0), np.zeros((QPS, ROWS), CONSTRAINT)
    normals, bounds = rng.normal(size=(QPS, ROWS, 2)), 3 * rng.random((QPS, ROWS))
    rows["normal"][..., :2], rows["bound"], targets = normals, bounds, rng.normal(size=(QPS, 2))
    return {
        "a robot's QPs, Seidel": (by_seidel, [(rows, targets)] * 50),
        "a robot's QPs, active set": (
            by_active_set,
            [(normals.reshape(QPS, -1), bounds, targets)] * 50,
        ),
    }


def by_csgraph(s: rse.Scenario, table: Any, start: Any, _goal: Any) -> Any:
    """Search the same grid, whose clearances and graph ``csgraph`` needs whole."""
    low, high = table[:, :2].min(axis=0), table[:, :2].max(axis=0)
    x, y = np.meshgrid(*map(np.arange, low, high, [s.robot_distance / 3] * 2))
    cells = np.c_[x.ravel(), y.ravel()]
    room = clearances(cells, table, solid_rows(s))
    weight = np.where(room > s.obstacle_clearance, 0.75 + 0.2 / room.clip(0.01) ** 2, np.inf)
    steps = np.array([1, x.shape[1] - 1, x.shape[1], x.shape[1] + 1])
    graph = sparse.diags_array([weight[step:] for step in steps], offsets=steps, format="csr")
    return dijkstra(graph, False, np.linalg.norm(cells - start, axis=1).argmin(), True)


def routes() -> dict[str, Any]:
    s, env = rse.load_scenario("rooms"), rse.parallel_env("rooms")
    env.reset(seed=0)
    route = env.simulator.task.routes[0]
    given = [(s, obstacle_table(s), route[0], route[-1])] * 30
    return {"a route, ours": (plan_route, given), "a route, csgraph": (by_csgraph, given)}


def run() -> list[Constraint]:
    rows = []
    for pair in (one_robot_s_qps(), routes()):
        times = [np.median(t) for t in in_turns(list(pair.values()))]
        rows += [
            {"what": what, "median_us": time, "ratio": time / times[0]}
            for what, time in zip(pair, times, strict=True)
        ]
    return rows
