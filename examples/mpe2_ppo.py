"""Train PPO on mpe2's simple_spread with and without the shield, and run each as it trained.

python examples/mpe2_ppo.py [steps] [seeds] [episodes]      (it needs mpe2 and SuperSuit)
"""

import sys
from typing import Any

import numpy as np
import supersuit
from mpe2 import simple_spread_v4
from stable_baselines3 import PPO

from robust_swarm_env.filters import ShieldWrapper


def make_env(shield: str) -> Any:
    # The shield "none" changes no action, and still reports the cost.
    return ShieldWrapper(simple_spread_v4.parallel_env(N=3, continuous_actions=True), shield)


def trained(shield: str, steps: int, seed: int) -> PPO:
    env = supersuit.pettingzoo_env_to_vec_env_v1(make_env(shield))
    env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")
    # SuperSuit's batch has no seed(), which SB3 would call.
    env.seed = lambda seed: env.venv.reset(seed=seed)
    settings = {"n_steps": 50, "batch_size": 300, "n_epochs": 5, "learning_rate": 1e-3}
    return PPO("MlpPolicy", env, gamma=0.9, seed=seed, **settings).learn(steps)


def episode(model: PPO, env: Any, seed: int) -> tuple[float, bool]:
    """Return an agent's mean return, and whether agents collided once they had been apart."""
    seen, _ = env.reset(seed=seed)
    total = 0.0
    was_apart = collided = False
    while env.agents:
        actions = model.predict(np.array(list(seen.values())), deterministic=True)[0]
        seen, rewards, _, _, infos = env.step(dict(zip(seen, actions, strict=True)))
        total += np.mean(list(rewards.values()))
        touches = any(info["cost"] for info in infos.values())
        collided |= was_apart and touches
        was_apart |= not touches
    return total, collided


steps, seeds, episodes = map(int, sys.argv[1:] or (300_000, 3, 200))
for shield in ("minimal", "none"):
    for seed in range(seeds):
        model = trained(shield, steps, seed)
        env = make_env(shield)
        total, unsafe = np.mean([episode(model, env, 10**6 + k) for k in range(episodes)], axis=0)
        print(f"{shield}, seed {seed}: return {total:.1f}, collisions in {unsafe:.1%}", flush=True)
