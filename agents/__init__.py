"""Policies, and the faces for learning libraries.

A policy is ``scripted`` or ``learned``, and ``policies`` runs any kind on a batch. ``sb3`` makes
the Stable-Baselines3 environment of ``vec_env``.
"""

from robust_swarm_env._moved import forward

from .learned import Policy, load_policy
from .sb3 import make_sb3_env
from .scripted import scripted_policy

__all__ = ["Policy", "load_policy", "make_sb3_env", "scripted_policy"]


forward(__name__)
