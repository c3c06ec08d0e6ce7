"""One certified call against cbfpy on the paper's barriers, and against other solvers."""

from typing import Any

import numpy as np
from common import Row, in_turns, latency, recorded_states

import robust_swarm_env as rse
from robust_swarm_env.filters import make_shield

SOLVERS = ("auto", "daqp", "osqp")


def cbfpy_cbf(s: rse.Scenario, backend: str) -> Any:
    """Build cbfpy's CBF for the paper's robustness and collision barriers."""
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    b, size = s.barrier, 2 * s.robots
    centers = np.array([o.center for o in s.obstacles])
    limits = np.array([o.radius for o in s.obstacles]) + s.obstacle_clearance
    pairs = np.triu_indices(s.robots, 1)

    def sigmoid(y: Any, steepness: Any, q: float) -> Any:
        return (1 + q) / (1 + jnp.exp(-steepness * y) / q) - q

    class Swarm(CBFConfig):
        def f(self, z: Any) -> Any:
            return jnp.concatenate([z[size:], jnp.zeros(size)])

        def g(self, z: Any) -> Any:
            return jnp.vstack([jnp.zeros((size, size)), jnp.eye(size)])

        def h_2(self, z: Any) -> Any:
            p = z[:size].reshape(-1, 2)
            squares = ((p[:, None] - p[None]) ** 2).sum(axis=2)
            inside = jnp.maximum(s.comm_range**2 - squares, 0) * (1 - jnp.eye(s.robots))
            links = sigmoid(inside**b.exponent, b.s_a, b.q_a)[s.leaders :]
            active = jnp.zeros(s.robots - s.leaders)
            for _ in range(b.delta):
                heard = links @ jnp.concatenate([jnp.ones(s.leaders), active])
                active = sigmoid(heard - s.robustness, b.s, b.q)
            clear = ((p[:, None] - centers) ** 2).sum(axis=2) - limits**2
            apart = squares[pairs] - s.robot_distance**2
            return jnp.concatenate([active - b.epsilon, apart, clear.ravel()])

    top = np.full(size, s.max_acceleration)
    tolerance = {"qpax": 1e-3, "elastiqp": 1e-5}[backend]
    config = Swarm(2 * size, size, -top, top, solver_tol=tolerance, backend=backend)
    return CBF.from_config(config)


def cbfpy_filter(s: rse.Scenario, backend: str) -> Any:
    cbf = cbfpy_cbf(s, backend)
    return lambda p, v, u: np.asarray(cbf.safety_filter(np.append(p, v), u.ravel()))


def run() -> list[Row]:
    scenario = rse.load_scenario("obstacles")
    states = recorded_states(scenario, "certified", 1000)
    reference = make_shield("certified", scenario, solver="daqp")
    exact = [reference(*state).control for state in states]
    filters = {f"certified, {x}": make_shield("certified", scenario, solver=x) for x in SOLVERS}
    errors = {
        what: max(abs(shield(*x).control - u).max() for x, u in zip(states, exact, strict=True))
        for what, shield in filters.items()
    }
    filters |= {f"cbfpy, {x}": cbfpy_filter(scenario, x) for x in ("qpax", "elastiqp")}
    rows = [
        {"what": what, **latency(times), "control_error": errors.get(what, "")}
        for what, times in zip(
            filters, in_turns([(f, states) for f in filters.values()]), strict=True
        )
    ]
    return [row | {"ratio": row["median_us"] / rows[0]["median_us"]} for row in rows]
