"""Time and memory of a whole environment step as the swarm grows, at one robot a square metre."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from common import Row, in_turns, open_field
from scipy.spatial import KDTree

import robust_swarm_env as rse

SIZES = {"none": 500, "minimal": 500, "local": 500, "certified": 200}


def stepper(scenario: Any, shield: str, warm_up: int = 20) -> Callable[[], Any]:
    """Return a function that takes the next step, under noisy actions."""
    env: Any = gym.make("RobustSwarm/Custom-v0", scenario=scenario, shield=shield).unwrapped
    env.reset(seed=0)
    rng = np.random.default_rng(0)

    def step() -> Any:
        return env.step(rng.uniform(-1, 1, env.action_space.shape))

    for _ in range(warm_up):
        step()
    return step


def peak_memory(scenario: Any, shield: str) -> float:
    """Return the megabytes that an environment holds and a step needs."""
    # Numba's arrays come from Python's allocator, so tracemalloc sees them.
    tracemalloc.start()
    step = stepper(scenario, shield)
    tracemalloc.reset_peak()
    step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def links(scenario: Any) -> int:
    """Count the links of the start, of which a small field loses more at its edge."""
    env: Any = rse.parallel_env(scenario)
    env.reset(seed=0)
    return len(KDTree(env.positions).query_pairs(scenario.comm_range))


def run() -> list[Row]:
    rows = []
    for shield, size in SIZES.items():
        scenarios = [open_field(size), open_field(10 * size)]
        times = [
            np.median(t) / 1e3
            for t in in_turns([(stepper(s, shield), [()] * 30) for s in scenarios])
        ]
        memory = [peak_memory(s, shield) for s in scenarios]
        rows.append({"what": shield, "robots": size, "ms": times[0], "ms_at_10x": times[1]})
        rows[-1] |= {
            "time_ratio": times[1] / times[0],
            "links_ratio": links(scenarios[1]) / links(scenarios[0]),
            "mb": memory[0],
            "memory_ratio": memory[1] / memory[0],
        }
    return rows
