"""Policies: scripted, stress and learned; and the Stable-Baselines3 adapter."""

from robust_swarm_env._moved import forward

from .adapters import make_sb3_env, scripted_policy
from .learned import Policy, load_policy

__all__ = ["Policy", "load_policy", "make_sb3_env", "scripted_policy"]


forward(__name__)
