"""Forward and backward on a batch: ``ShieldLayer`` against cbfpy with qpax, compiled by JAX."""

import numpy as np
import torch
from common import Row, in_turns, latency, recorded_states
from shield_call import cbfpy_cbf

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldLayer, make_shield

WORLDS = 64


def run() -> list[Row]:
    import jax

    s = rse.load_scenario("obstacles")
    states = recorded_states(s, "certified", 10 * WORLDS)
    batches = [tuple(map(np.array, zip(*states[k::10], strict=True))) for k in range(10)]
    layer, cbf = ShieldLayer(make_shield("certified", s)), cbfpy_cbf(s, "qpax")
    gradient = jax.jit(jax.grad(lambda u, z: (jax.vmap(cbf.safety_filter)(z, u) ** 2).sum()))

    def ours(p: np.ndarray, v: np.ndarray, u: np.ndarray) -> None:
        desired = torch.tensor(u, requires_grad=True)
        (layer(torch.tensor(p), torch.tensor(v), desired) ** 2).sum().backward()

    def theirs(p: np.ndarray, v: np.ndarray, u: np.ndarray) -> None:
        state = np.concatenate([p, v], axis=1).reshape(WORLDS, -1)
        gradient(u.reshape(WORLDS, -1), state).block_until_ready()

    calls = {"ShieldLayer": ours, "cbfpy, qpax": theirs}
    for call in calls.values():
        call(*batches[0])
    times = in_turns([(call, batches) for call in calls.values()])
    rows = [{"what": what, **latency(own)} for what, own in zip(calls, times, strict=True)]
    return [row | {"ratio": row["median_us"] / rows[0]["median_us"]} for row in rows]
