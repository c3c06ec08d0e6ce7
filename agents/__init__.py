"""Policies, and the adapters for learning libraries.

A policy is ``scripted`` (``steering`` has those that get round things), ``learned`` (with
``policy_files`` and ``sb3_actors``), or one of a user's SB3 ``models``; ``policies`` runs any kind
on a batch. ``sb3`` makes the Stable-Baselines3 environment of ``vec_env``, and ``infos`` has
wrappers for other libraries. ``benchmarl`` is imported on its own.
"""

from .infos import numeric_infos, without_reset_infos
from .learned import Policy
from .policy_files import load_policy
from .sb3 import make_sb3_env
from .scripted import scripted_policy

__all__ = [
    "Policy",
    "load_policy",
    "make_sb3_env",
    "numeric_infos",
    "scripted_policy",
    "without_reset_infos",
]
