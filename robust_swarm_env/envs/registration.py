"""Put the built-in scenarios into Gymnasium's and PettingZoo's registries."""

import gymnasium as gym
import pettingzoo

_SCENARIOS = (
    "spread",
    "corridor",
    "obstacles",
    "relay",
    "random",
    "forest",
    "search",
    "rooms",
    "navigate",
    "search-v1",
    "navigate-v1",
    "doorway",
    "warehouse",
    "escort",
    "escort-v1",
)


def register() -> None:
    """Register each id. Entry points are strings, so the world does not import the shields."""
    for name in (*_SCENARIOS, "custom"):
        stem, _, version = name.partition("-")
        env_id = f"RobustSwarm/{stem.title()}-{version or 'v0'}"
        keywords = {} if name == "custom" else {"scenario": name}
        gym.register(
            env_id,
            entry_point="robust_swarm_env.filters.entry_points:ShieldedEnv",
            vector_entry_point="robust_swarm_env.filters.entry_points:ShieldedVectorEnv",
            kwargs=keywords,
        )
        if keywords:
            pettingzoo.register("aec", env_id, "robust_swarm_env:env", kwargs=keywords)
            pettingzoo.register(
                "parallel", env_id, "robust_swarm_env:parallel_env", kwargs=keywords
            )
