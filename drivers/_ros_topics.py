"""What a robot's ROS 2 node hears and says, and its flight log."""

import math
from array import array
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import Scenario

from .flight_log import FlightLog
from .flying import require_within_packets
from .ros_outputs import OUTPUTS, Pose, fill_full_state, fill_twist, pose_of, ros
from .wheels import AHEAD

# This many calls of the pilot pass before beacons are logged.
_CATCHING_UP = 3


class Topics:
    """``pose`` is the latest that came, however old, and ``status`` the latest that was said."""

    def __init__(
        self, node: Any, scenario: Scenario, options: dict[str, Any], takes_commands: bool
    ) -> None:
        s = scenario
        self._node = node
        self._options = options
        self._output = options["output"]
        self.is_drone = self._output == "full-state"
        self.is_differential = not (self.is_drone or s.dimensions == 3 or options["holonomic"])
        if not 0 <= options["index"] < s.robots:
            raise ValueError(f"index must be from 0 to {s.robots - 1}, got {options['index']}")
        if self.is_differential and s.tracking_error <= AHEAD:
            raise ValueError(f"tracking_error: a differential drive needs more than {AHEAD} m")
        if self.is_drone:
            require_within_packets(s)
        self.pose: Pose | None = None
        self.status = ""
        self._held_by = ""
        self._command: Any = None
        self._commanded = -math.inf
        self._inbox = deque[bytes](maxlen=16 * s.robots)
        self._beacons_sent = 0
        self._connect(takes_commands)

    def open_log(self, scenario: Scenario) -> None:
        path = Path(self._options["log"]) if self._options["log"] else None
        self.log = FlightLog(path, scenario, 1, self._options["run"])

    def _connect(self, takes_commands: bool) -> None:
        node = self._node
        qos = ros("rclpy.qos")
        geometry = ros("geometry_msgs.msg")
        self._std = ros("std_msgs.msg")
        package, kind, topic = OUTPUTS[self._output]
        self._kind = getattr(ros(f"{package}.msg"), kind)
        sensed = qos.qos_profile_sensor_data
        # A beacon that is sent again would only be late.
        radio = qos.QoSProfile(depth=64, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        kept = qos.QoSProfile(depth=1, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
        self._commands = node.create_publisher(self._kind, topic, 10)
        # Crazyswarm2 has a `status` of its own, of another type.
        status = "shield_status" if self.is_drone else "status"
        self._statuses = node.create_publisher(self._std.String, status, kept)
        self._causes = node.create_publisher(self._std.String, "held_by", kept)
        self._beacons = node.create_publisher(self._std.UInt8MultiArray, "/beacons", radio)
        listen = node.create_subscription
        listen(self._std.UInt8MultiArray, "/beacons", self._note_beacon, radio)
        listen(ros("nav_msgs.msg").Odometry, "odom", lambda x: self._locate(x, x.pose.pose), sensed)
        listen(geometry.PoseStamped, "pose", lambda x: self._locate(x, x.pose), sensed)
        if takes_commands:
            kind = self._kind if self._output == "twist-stamped" else geometry.Twist
            listen(kind, "cmd_vel_in", self._note_command, sensed)

    def now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def fresh_pose(self) -> Pose | None:
        pose = self.pose
        return pose if pose and self.now() - pose.time < self._options["pose_timeout"] else None

    def fresh_command(self) -> Any:
        is_fresh = self.now() - self._commanded < self._options["command_timeout"]
        return self._command if is_fresh else None

    def what_is_missing(self) -> str:
        """Say why the node is still waiting."""
        if self.pose:
            age = self.now() - self.pose.time
            return f"waiting: the latest pose is {age:.3g} s old; do all use one clock?"
        advice = "; Crazyswarm2's sim backend publishes only /tf" if self.is_drone else ""
        return f"waiting for a PoseStamped on `pose`, or an Odometry on `odom`{advice}"

    def take_beacons(self) -> list[bytes]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def broadcast(self, beacon: bytes) -> None:
        self._beacons_sent += 1
        self._log_beacon(beacon, is_own=True)
        self._beacons.publish(self._std.UInt8MultiArray(data=array("B", beacon)))

    def send(self, state: Floats, pose: Pose | None = None) -> None:
        """Publish a setpoint's three rows. With no ``pose``, a base is told to stop."""
        message = self._kind()
        if self.is_drone:
            fill_full_state(message, state)
            message.header.frame_id = self.pose.frame if self.pose else ""
        elif pose:
            fill_twist(getattr(message, "twist", message), pose, state, self.is_differential)
        if self._output != "twist":
            message.header.stamp = self._node.get_clock().now().to_msg()
        self._commands.publish(message)

    def say(self, status: str) -> None:
        if status != self.status:
            self._statuses.publish(self._std.String(data=status))
        self.status = status

    def say_held_by(self, cause: str) -> None:
        if cause != self._held_by:
            self._causes.publish(self._std.String(data=cause))
        self._held_by = cause

    def say_who_waits(self, pairs: list[tuple[int, int]]) -> None:
        for first, second in pairs:
            self._node.get_logger().warning(f"robot {first} waits for robot {second}")

    def _time_of(self, message: Any) -> float:
        """Return a message's stamp, or the present if it has none."""
        stamp = message.header.stamp if hasattr(message, "header") else None
        return min((stamp and stamp.sec + stamp.nanosec / 1e9) or math.inf, self.now())

    def _locate(self, message: Any, given: Any) -> None:
        pose = pose_of(self._time_of(message), message.header, given)
        if np.isfinite([*pose.position, pose.yaw]).all():
            self.pose = pose

    def _note_beacon(self, message: Any) -> None:
        self._inbox.append(bytes(message.data))
        self._log_beacon(self._inbox[-1], is_own=False)

    def _log_beacon(self, packet: bytes, is_own: bool) -> None:
        """What piled up while the pilot compiled is late, and so is simulated time just then."""
        if self._beacons_sent > _CATCHING_UP:
            self.log.beacon(self.now(), self._options["index"], packet, is_own)

    def _note_command(self, message: Any) -> None:
        self._command = getattr(message, "twist", message)
        self._commanded = self._time_of(message)
