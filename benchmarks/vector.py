"""World-steps a second of ``gym.make_vec`` against VMAS ``navigation``, each at its best batch."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from common import Row, in_turns

import robust_swarm_env  # noqa: F401

# The function that takes a step, and the arguments of its calls.
Contender = tuple[Callable[..., Any], list[Any]]


def ours(shield: str, worlds: int) -> Contender:
    env = gym.make_vec("RobustSwarm/Obstacles-v0", num_envs=worlds, shield=shield)
    env.reset(seed=0)
    # A whole episode, so that the resets are counted too.
    actions = np.random.default_rng(0).uniform(-1, 1, (301, worlds, 30)).astype(np.float32)
    return env.step, [(action,) for action in actions]


def vmas_navigation(worlds: int) -> Contender:
    import vmas

    env: Any = vmas.make_env("navigation", num_envs=worlds, n_agents=15, device="cpu", seed=0)
    return env.step, [(env.get_random_actions(),) for _ in range(10)]


def run() -> list[Row]:
    contenders = {("VMAS navigation", k): vmas_navigation(k) for k in (1024, 2048, 4096, 8192)}
    for shield in ("certified", "local", "none"):
        contenders |= {(f"ours, {shield}", k): ours(shield, k) for k in (256, 1024, 4096)}
    best: dict[str, tuple[float, int]] = {}
    for (what, worlds), times in zip(contenders, in_turns([*contenders.values()]), strict=True):
        best[what] = max(best.get(what, (0, 0)), (1e6 * worlds / times.mean(), worlds))
    peer = best["VMAS navigation"][0]
    return [
        {"what": what, "worlds": worlds, "steps_per_s": speed, "ratio": speed / peer}
        for what, (speed, worlds) in best.items()
    ]
