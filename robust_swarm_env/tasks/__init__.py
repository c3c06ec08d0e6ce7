"""What a task is written with. The built-in ones, one a file, use nothing that yours may not.

``base`` has the class that all extend. ``goals`` and ``feasibility`` serve them all.
"""

from robust_swarm_env._support.jit import kernel
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world import markers
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.state import World

from .base import Task, progress
from .feasibility import goal_problems
from .goals import all_at, belief_arrows, can_be_drawn, is_at, room_at

__all__ = [
    "Bools",
    "Floats",
    "MetricStyle",
    "Scenario",
    "ScenarioError",
    "Task",
    "World",
    "all_at",
    "belief_arrows",
    "can_be_drawn",
    "goal_problems",
    "is_at",
    "kernel",
    "markers",
    "progress",
    "room_at",
    "steer",
]
