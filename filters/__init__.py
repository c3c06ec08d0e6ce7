"""Shields: filters that project desired controls onto safe ones.

``factory`` makes one by name, and ``wrapper`` and ``entry_points`` put it before an environment.
``certified`` and the ``baselines`` are built of the constraints in ``qp``; ``paper`` is the
published controller, and ``local`` and ``radio`` run on each robot, with the parts in ``onboard``.
``tube`` adds a disturbance bound, ``pushing`` room to stop, and ``barriers`` a user's own limits.
``pilot`` steers real robots, by a ``setpoint``. ``layer`` is a shield for PyTorch, and
``_external`` puts one around other simulators.
"""

from typing import TYPE_CHECKING, Any

from robust_swarm_env.simulation.shielding import BatchResult, Status
from robust_swarm_env.world.obstacles import obstacle_offsets

from ._external.adapter import PointMasses, SimulatorAdapter
from ._external.wrappers import GymShieldWrapper, VmasShieldWrapper
from ._wrapping import WrappingShield
from .base import Shield, ShieldResult, UnsafeStartError
from .factory import make_shield
from .local.robot import RobotResult, RobotShield
from .pilot import Pilot
from .radio.pilot import RobotPilot
from .setpoint import Setpoint
from .wrapper import ShieldWrapper

if TYPE_CHECKING:
    from .layer import ShieldLayer

__all__ = [
    "BatchResult",
    "GymShieldWrapper",
    "Pilot",
    "PointMasses",
    "RobotPilot",
    "RobotResult",
    "RobotShield",
    "Setpoint",
    "Shield",
    "ShieldLayer",
    "ShieldResult",
    "ShieldWrapper",
    "SimulatorAdapter",
    "Status",
    "UnsafeStartError",
    "VmasShieldWrapper",
    "WrappingShield",
    "make_shield",
    "obstacle_offsets",
]


def __getattr__(name: str) -> Any:
    # Imported on demand, since torch is slow to load.
    if name == "ShieldLayer":
        from .layer import ShieldLayer

        return ShieldLayer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
