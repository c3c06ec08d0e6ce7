"""What the shield adds to a step of VMAS, at 256 worlds of 8 agents."""

import numpy as np
import vmas
from common import Row, in_turns

from robust_swarm_env.filters import VmasShieldWrapper

LIMITS = {"comm_range": 1.0, "leaders": 3, "robustness": 2}


def run() -> list[Row]:
    envs = {}
    for name in ("bare", "minimal", "certified"):
        env = vmas.make_env("navigation", num_envs=256, n_agents=8, seed=0)
        envs[name] = env if name == "bare" else VmasShieldWrapper(env, name, limits=LIMITS)
    calls = [(env.get_random_actions(),) for _ in range(200)]
    times = [np.median(x) for x in in_turns([(env.step, calls) for env in envs.values()])]
    return [
        {"what": name, "ms": time / 1e3, "ratio": time / times[0]}
        for name, time in zip(envs, times, strict=True)
    ]
