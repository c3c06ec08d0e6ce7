"""Multi-robot environments whose communication graph must stay strongly r-robust.

Importing the package registers the ``RobustSwarm/...`` ids with Gymnasium and PettingZoo.
"""

from pathlib import Path as _Path

from .graph import strong_robustness
from .loading import load_scenario
from .pettingzoo_env import env, parallel_env
from .registration import register as _register
from .scenario import Scenario, ScenarioError
from .tasks.base import Task
from .world import World

__version__ = "0.1.0"
__all__ = [
    "Scenario",
    "ScenarioError",
    "Task",
    "World",
    "env",
    "load_scenario",
    "parallel_env",
    "strong_robustness",
]

# In a checkout, filters/, agents/ and train/ lie beside this folder; a wheel has them inside it.
_here = _Path(__file__).parent
if not (_here / "filters").is_dir():
    __path__.append(str(_here.parent))

_register()
