"""The ``robust-swarm`` command.

``parser`` has its arguments and ``main``. ``commands`` run policies, ``robot_commands`` steer real
robots, and ``scenario_commands`` work on scenario files.
"""

from .parser import main

__all__ = ["main"]
