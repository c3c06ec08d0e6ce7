"""World-steps a second of ``gym.make_vec`` against VMAS ``navigation``, each at its best batch."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import gymnasium as gym
import numpy as np
from common import Row, rate

import robust_swarm_env  # noqa: F401

BATCHES = (256, 1024, 4096)


def ours(worlds: int, shield: str) -> float:
    env = gym.make_vec("RobustSwarm/Obstacles-v0", num_envs=worlds, shield=shield)
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    actions = cycle(rng.uniform(-1, 1, (301, worlds, 30)).astype(np.float32))
    # A whole episode, so that the resets are counted too.
    return worlds * rate(lambda: env.step(next(actions)), least_steps=301)


def vmas_navigation(worlds: int) -> float:
    import vmas

    env: Any = vmas.make_env("navigation", num_envs=worlds, n_agents=15, device="cpu", seed=0)
    actions = cycle([env.get_random_actions() for _ in range(8)])
    return worlds * rate(lambda: env.step(next(actions)), least_steps=4)


def best(what: str, measure: Callable[[int], float], batches: tuple[int, ...]) -> Row:
    speed, worlds = max((measure(worlds), worlds) for worlds in batches)
    return {"what": what, "worlds": worlds, "steps_per_s": speed}


def run() -> list[Row]:
    rows = [
        best("VMAS navigation", vmas_navigation, (512, 1024, 2048, 4096, 8192)),
        best("ours, certified", lambda worlds: ours(worlds, "certified"), BATCHES),
        best("ours, local", lambda worlds: ours(worlds, "local"), BATCHES),
        best("ours, no shield", lambda worlds: ours(worlds, "none"), BATCHES),
    ]
    return [row | {"ratio": row["steps_per_s"] / rows[0]["steps_per_s"]} for row in rows]
