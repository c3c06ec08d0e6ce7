"""Multi-robot environments whose communication graph must stay strongly r-robust.

Here are the environments and what describes them. ``filters`` has the shields, ``agents`` the
policies, and ``train`` training and evaluation.

Importing the package registers the ``RobustSwarm/...`` ids with Gymnasium and PettingZoo.
"""

from pathlib import Path as _Path

from ._moved import forward as _forward
from .envs.pettingzoo_env import env, parallel_env
from .envs.registration import register as _register
from .network._channels import Channel
from .network.attacks import Attack
from .network.consensus import Consensus
from .network.graph import strong_robustness
from .scenario.errors import ScenarioError
from .scenario.loading import load_scenario
from .scenario.map_files import load_map
from .scenario.model import Scenario
from .simulation.attackers import AgentAttack
from .simulation.barriers import Barrier
from .tasks.base import Task
from .world.state import World

__version__ = "0.5.0"
__all__ = [
    "AgentAttack",
    "Attack",
    "Barrier",
    "Channel",
    "Consensus",
    "Scenario",
    "ScenarioError",
    "Task",
    "World",
    "env",
    "load_map",
    "load_scenario",
    "parallel_env",
    "strong_robustness",
]

# A wheel has filters/, agents/, drivers/ and train/ in this folder; a checkout has links to them.
# Where git could make no links, they are found beside it.
_here = _Path(__file__).parent
if not (_here / "filters").is_dir():
    __path__.append(str(_here.parent))

_forward(__name__)
_register()
