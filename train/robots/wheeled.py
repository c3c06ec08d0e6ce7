"""IR-SIM's differential-drive robot, which follows with a point ahead of its axle."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.drivers.wheels import twist

from .base import Robot, simulator_module

# The limits of the speed and the turn, and of their rates.
_FASTEST, _QUICKEST = (1.0, 8.0), (4.0, 60.0)


class DifferentialDrive(Robot):
    """It starts facing along y. Its true position is the middle of its axle."""

    rate = 50.0

    def reset(self, positions: Floats, dt: float) -> None:
        import yaml

        if positions.shape[1] != 2:
            raise ValueError("a differential-drive robot needs a 2-D scenario")
        robots = {
            "number": len(positions),
            "state": [[x, y, np.pi / 2] for x, y in positions.tolist()],
            "kinematics": {"name": "diff"},
            "shape": {"name": "circle", "radius": 0.1},
            "vel_max": list(_FASTEST),
            "vel_min": [-limit for limit in _FASTEST],
            "acce": list(_QUICKEST),
            "unobstructed": True,
        }
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "world.yaml"
            file.write_text(yaml.safe_dump({"world": {"step_time": dt}, "robot": robots}))
            self._world: Any = simulator_module("irsim").make(
                str(file), headless=True, log_level="ERROR"
            )
        self._pose = np.array(robots["state"])

    def restart(self, robots: Ints, positions: Floats) -> None:
        self._pose[robots] = np.c_[positions, np.full(len(robots), np.pi / 2)]
        for index in robots.tolist():
            self._world.robot_list[index].set_state(self._pose[index].tolist())
            self._world.robot_list[index].set_velocity([0.0, 0.0])

    def step(self, positions: Floats, velocities: Floats, accelerations: Floats) -> Floats:
        commands = twist(self._pose, positions, velocities)[..., None]
        for index, robot in enumerate(self._world.robot_list):
            self._pose[index] = robot.step(commands[index], sensor_step=False)[:3, 0]
            robot.trajectory.clear()
        return self._pose[:, :2].copy()
