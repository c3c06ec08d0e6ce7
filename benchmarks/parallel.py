"""Steps a second of our shielded PettingZoo env against mpe2 ``simple_spread``, with 15 agents."""

from itertools import cycle
from typing import Any

from common import Row, rate

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldWrapper


def speed(env: Any) -> float:
    env.reset(seed=0)
    actions = cycle([{a: env.action_space(a).sample() for a in env.agents} for _ in range(301)])

    def step() -> None:
        if not env.agents:
            env.reset()
        env.step(next(actions))

    return rate(step, least_steps=600)


def run() -> list[Row]:
    from mpe2 import simple_spread_v4

    peer = speed(simple_spread_v4.parallel_env(N=15, max_cycles=300, continuous_actions=True))
    shielded = speed(ShieldWrapper(rse.parallel_env("obstacles"), "certified"))
    return [
        {"what": "mpe2 simple_spread", "steps_per_s": peer, "ratio": 1.0},
        {"what": "ours, certified", "steps_per_s": shielded, "ratio": shielded / peer},
    ]
