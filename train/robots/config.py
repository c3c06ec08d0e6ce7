"""Choose a simulated robot, with the noise and the delay of its link."""

import math
from dataclasses import dataclass
from typing import Any

from robust_swarm_env._support.schema import brief
from robust_swarm_env.scenario.components import find, make

from .base import Robot
from .crazyflie import Crazyflie
from .wheeled import DifferentialDrive

ROBOTS = {"crazyflie": Crazyflie, "differential-drive": DifferentialDrive}


@dataclass(frozen=True)
class RobotConfig:
    """A robot, the deviation of its measured position on each axis, and the delay each way."""

    robot: Robot
    noise: float = 0.0
    delay: float = 0.0


def make_robot_config(
    robot: Any, noise: float = 0.0, delay: float = 0.0, wind: float = 0.0
) -> RobotConfig | None:
    """Take a robot's name, ``module:name``, class or object; None is the ideal robot."""
    for key, value in (("noise", noise), ("delay", delay), ("wind", wind)):
        if not 0 <= value <= 100:
            raise ValueError(f"{key} must be a number from 0 to 100, got {value!r}")
        if value and robot is None:
            raise ValueError(f"{key} needs a robot, such as crazyflie")
    if wind and find(robot, "robot", ROBOTS) is not Crazyflie:
        raise ValueError("wind: only the crazyflie feels it")
    robot = make({"name": robot, "wind": wind} if wind else robot, "robot", Robot, ROBOTS)
    if robot is not None and not isinstance(robot, Robot):
        raise ValueError(f"robot: expected a name or a train.Robot, got {brief(robot)}")
    if robot is not None and not 0 < robot.rate < math.inf:
        raise ValueError(f"robot: its rate must be above 0, got {robot.rate}")
    return None if robot is None else RobotConfig(robot, noise, delay)
