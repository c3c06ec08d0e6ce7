"""The commands that a ROS 2 node can publish."""

import math
from typing import Any, NamedTuple

import numpy as np

from robust_swarm_env._support.extras import optional_module
from robust_swarm_env._support.types import Floats

from .wheels import AHEAD, GAIN, twist

# The package and the type of each kind of command, and its topic.
OUTPUTS = {
    "twist": ("geometry_msgs", "Twist", "cmd_vel"),
    "twist-stamped": ("geometry_msgs", "TwistStamped", "cmd_vel"),
    "full-state": ("crazyflie_interfaces", "FullState", "cmd_full_state"),
}


def ros(module: str) -> Any:
    source = "Crazyswarm2's workspace" if module.startswith("crazyflie") else "a ROS 2 install"
    return optional_module(module, f"install and source {source}")


class Pose(NamedTuple):
    time: float
    position: Floats  # x, y, z
    yaw: float
    frame: str

    @property
    def axes(self) -> Floats:
        """Forward, left and up, as rows."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def pose_of(time: float, header: Any, pose: Any) -> Pose:
    p, q = pose.position, pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
    return Pose(time, np.array([p.x, p.y, p.z]), yaw, header.frame_id)


def wanted_velocity(command: Any, pose: Pose, is_differential: bool) -> Floats:
    """Return the velocity in the world that a Twist asks of the point that follows the twin."""
    sideways = AHEAD * command.angular.z if is_differential else command.linear.y
    return np.asarray(np.array([command.linear.x, sideways, command.linear.z]) @ pose.axes)


def fill_twist(message: Any, pose: Pose, state: Floats, is_differential: bool) -> None:
    """``state`` has the setpoint's position, velocity and acceleration as rows."""
    if is_differential:
        flat = np.array([[*pose.position[:2], pose.yaw]])
        message.linear.x, message.angular.z = twist(flat, state[:1, :2], state[1:2, :2])[0].tolist()
    else:
        _set(message.linear, pose.axes @ (state[1] + GAIN * (state[0] - pose.position)))


def fill_full_state(message: Any, state: Floats) -> None:
    _set(message.pose.position, state[0])
    _set(message.twist.linear, state[1])
    _set(message.acc, state[2])
    message.pose.orientation.w = 1.0


def _set(vector: Any, values: Floats) -> None:
    vector.x, vector.y, vector.z = values.tolist()
