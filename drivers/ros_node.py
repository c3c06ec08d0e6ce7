"""One robot's ROS 2 node, with a ``RobotPilot`` inside. ``docs/robots.md`` lists its topics."""

import math
import time
from array import array
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Floats
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.filters import RobotPilot, Setpoint, UnsafeStartError
from robust_swarm_env.filters.setpoint import steps_to_rest
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from .background import Abort, PendingPolicyCall, Signals, signals_noted
from .crazyswarm import RosDrone, Services
from .flight_log import FlightLog
from .flying import require_drivable
from .ros_outputs import OUTPUTS, Pose, fill_full_state, fill_twist, pose_of, ros, wanted_velocity
from .wheels import AHEAD

# The node's own parameters, with their defaults. Times are in seconds.
_DEFAULTS = {"rate": 50.0, "pose_timeout": 0.3, "command_timeout": 0.5, "holonomic": False}
# With none, a drone is in the air already.
_NO_HEIGHT = 0.0
# How long a policy may take.
_PATIENCE = 5.0
# In m: a drone below this height is on the floor, and fell if its setpoint is so much higher.
_GROUNDED, _FALLEN = 0.1, 0.3
# So many calls of the pilot pass before beacons are logged.
_CATCHING_UP = 3


def run_node(
    scenario: Scenario, player: BatchPolicy | None, given: dict[str, Any], ros_args: Sequence[str]
) -> None:
    """Spin until a signal comes. ``given`` holds the defaults of further parameters."""
    require_drivable(scenario)
    rclpy = ros("rclpy")
    # With rclpy's own handlers, the context would be gone before the last command.
    quiet = ros("rclpy.signals").SignalHandlerOptions.NO
    with signals_noted() as signals:
        # Until the robot is steered, a signal need not wait for anything.
        signals.at_once = True
        try:
            rclpy.init(args=["robust-swarm", *ros_args], signal_handler_options=quiet)
        except RuntimeError as error:
            raise ValueError(f"--ros-args: {' '.join(str(error).split())}") from None
        try:
            node = rclpy.create_node("robust_swarm", namespace=f"robot_{given['index']}")
            executor = ros("rclpy.executors").SingleThreadedExecutor()
            executor.add_node(node)
            options = _parameters(node, _DEFAULTS | {"height": _NO_HEIGHT} | given)
            _Robot(node, executor, signals, scenario, player, options).run()
        finally:
            rclpy.try_shutdown()


def _parameters(node: Any, defaults: dict[str, Any]) -> dict[str, Any]:
    fixed = ros("rcl_interfaces.msg").ParameterDescriptor
    values = {}
    for name, default in defaults.items():
        # A whole number may stand for a float.
        value = node.declare_parameter(
            name, default, fixed(read_only=True, dynamic_typing=True)
        ).value
        is_number = isinstance(default, float) and isinstance(value, int | float)
        if not (
            (value > 0 or value == default == _NO_HEIGHT)
            if is_number
            else type(value) is type(default)
        ):
            kind = "a number above 0" if isinstance(default, float) else type(default).__name__
            raise ValueError(f"parameter {name}: expected {kind}, got {brief(value)}")
        values[name] = value
    if values["output"] not in OUTPUTS:
        raise ValueError(f"parameter output: choose from {', '.join(OUTPUTS)}")
    return values


class _Robot:
    def __init__(
        self,
        node: Any,
        executor: Any,
        signals: Signals,
        scenario: Scenario,
        player: BatchPolicy | None,
        options: dict[str, Any],
    ) -> None:
        self._executor, self._signals, self._is_steering = executor, signals, False
        s, self._node, self._player, self._options = scenario, node, player, options
        self._scenario, self._me, self._output = s, options["index"], options["output"]
        if not 0 <= self._me < s.robots:
            raise ValueError(f"index must be from 0 to {s.robots - 1}, got {self._me}")
        is_wheeled = self._output != "full-state" and s.dimensions == 2
        self._is_differential = is_wheeled and not options["holonomic"]
        if self._is_differential and s.tracking_error <= AHEAD:
            raise ValueError(f"tracking_error: a differential drive needs more than {AHEAD} m")
        self._key = Path(options["key_file"]).read_bytes().strip() if options["key_file"] else None
        self._pilot: RobotPilot | None = None
        self._setpoint: Setpoint | None = None
        self._pending: PendingPolicyCall | None = None
        self._pose: Pose | None = None
        self._logged: Pose | None = None
        self._command, self._commanded = None, -math.inf
        self._called, self._status, self._height = -math.inf, "", 0.0
        self._held_by, self._calls, self._is_drone = "", 0, self._output == "full-state"
        self._services = Services(node) if self._is_drone else None
        self._drone = self._services and RosDrone(self._services, self._wait, self._send)
        self._inbox = deque[bytes](maxlen=16 * s.robots)
        self._connect()
        path = Path(options["log"]) if options["log"] else None
        self._log = FlightLog(path, s, 1, options["run"])

    def _connect(self) -> None:
        node, qos, geometry = self._node, ros("rclpy.qos"), ros("geometry_msgs.msg")
        self._std, sensed = ros("std_msgs.msg"), qos.qos_profile_sensor_data
        package, kind, topic = OUTPUTS[self._output]
        self._kind = getattr(ros(f"{package}.msg"), kind)
        # A beacon that is sent again would only be late.
        radio = qos.QoSProfile(depth=64, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        kept = qos.QoSProfile(depth=1, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
        self._commands = node.create_publisher(self._kind, topic, 10)
        # Crazyswarm2 has a `status` of its own, of another type.
        status = "shield_status" if self._is_drone else "status"
        self._statuses = node.create_publisher(self._std.String, status, kept)
        self._causes = node.create_publisher(self._std.String, "held_by", kept)
        self._beacons = node.create_publisher(self._std.UInt8MultiArray, "/beacons", radio)
        listen = node.create_subscription
        listen(self._std.UInt8MultiArray, "/beacons", self._note_beacon, radio)
        listen(ros("nav_msgs.msg").Odometry, "odom", lambda x: self._locate(x, x.pose.pose), sensed)
        listen(geometry.PoseStamped, "pose", lambda x: self._locate(x, x.pose), sensed)
        if self._player is None:
            kind = self._kind if self._output == "twist-stamped" else geometry.Twist
            listen(kind, "cmd_vel_in", self._note_command, sensed)
        node.create_timer(1 / self._options["rate"], self._tick)
        self._say("waiting")

    def run(self) -> None:
        """Steer until a signal comes. However that ends, stop a base, and land a drone."""
        reason = "interrupted"
        try:
            while not (pose := self._fresh_pose()):
                self._executor.spin_once(timeout_sec=0.1)
            self._begin(pose)
            self._take_off()
            self._signals.at_once, self._is_steering = False, True
            while not self._signals:
                self._executor.spin_once(timeout_sec=0.1)
        except Exception as error:
            reason = str(error)
            raise
        finally:
            self._signals.at_once = self._is_steering = False
            self._halt(reason)

    def _take_off(self) -> None:
        if not (self._drone and self._services and self._options["height"]):
            return
        self._wait(0.0 if self._services.has("takeoff") else _PATIENCE)
        if not self._services.has("takeoff"):
            raise Abort("height: there is no service `takeoff` in this node's namespace")
        if self._player:
            # A script may compile at its first call.
            with suppress(ValueError):
                trial = Simulator(self._scenario)
                trial.reset([0])
                self._player.act(trial)
        self._signals.at_once = False
        self._say("taking off")
        if not (self._drone.take_off(self._height, lambda: bool(self._signals)) or self._signals):
            raise Abort("the drone was not seen to reach its height")

    def _halt(self, reason: str) -> None:
        has_flown, pose, is_down = self._setpoint or self._status == "taking off", self._pose, True
        try:
            if self._drone and pose and has_flown:
                is_down = self._land(self._drone, pose)
            elif self._setpoint:
                self._publish(self._state(1e3), None)
        except Abort as error:
            reason, is_down = str(error), False
        finally:
            self._say("stopped")
            self._log.close(reason, [self._me] * (not is_down))
        if not is_down:
            raise Abort(f"{reason}; the drone was not seen to land")

    def _land(self, drone: RosDrone, pose: Pose) -> bool:
        s, state = self._scenario, np.array([pose.position, [0] * 3, [0] * 3])
        self._say("landing")
        # The last setpoint brakes by itself, within every contract.
        for _ in range(5 * (steps_to_rest(s, s.max_speed) + 1) if self._setpoint else 0):
            self._send(state := self._state(self._now() - self._called))
            if (height := self._wait(s.dt / 5)) < _GROUNDED < state[0, 2] - _FALLEN:
                # It fell, so it only remains to stop its motors.
                state[0, 2] = height
                drone.land(state)
                return False
            if np.abs(state[1:]).max() < 0.02:
                break
        return drone.land(state)

    def _wait(self, seconds: float) -> float:
        """Spin, and return the measured height. A second Ctrl-C is an emergency stop."""
        # Simulated time may have stopped, and must not hold the node for ever.
        end, latest = self._now() + seconds, time.monotonic() + 10 * seconds
        while self._now() < end and time.monotonic() < latest:
            self._executor.spin_once(timeout_sec=0.005)
            if self._signals.is_repeated and self._services and self._services.has("emergency"):
                self._services.call("emergency")
                self._executor.spin_once(timeout_sec=0.1)
                raise Abort("emergency stop")
        pose = self._fresh_pose()
        return float(pose.position[2]) if pose else math.nan

    def _send(self, state: Floats) -> None:
        self._publish(state, None)

    def _fresh_pose(self) -> Pose | None:
        pose = self._pose
        return pose if pose and self._now() - pose.time < self._options["pose_timeout"] else None

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 1e9)

    def _time_of(self, message: Any) -> float:
        """Return a message's stamp, or the present if it has none."""
        stamp = message.header.stamp if hasattr(message, "header") else None
        return min((stamp and stamp.sec + stamp.nanosec / 1e9) or math.inf, self._now())

    def _locate(self, message: Any, given: Any) -> None:
        pose = pose_of(self._time_of(message), message.header, given)
        if np.isfinite([*pose.position, pose.yaw]).all():
            self._pose = pose

    def _note_beacon(self, message: Any) -> None:
        self._inbox.append(bytes(message.data))
        self._log_beacon(self._inbox[-1], is_own=False)

    def _log_beacon(self, packet: bytes, is_own: bool) -> None:
        """What piled up while the pilot compiled is late, and so is simulated time just then."""
        self._calls += is_own
        if self._calls > _CATCHING_UP:
            self._log.beacon(self._now(), self._me, packet, is_own)

    def _note_command(self, message: Any) -> None:
        self._command, self._commanded = getattr(message, "twist", message), self._time_of(message)

    def _tick(self) -> None:
        now, pose = self._now(), self._fresh_pose()
        if not (self._pilot and self._is_steering):
            return
        if now < self._called:
            raise ValueError("the clock went back; start all nodes anew, with another run")
        is_due = not self._setpoint or now >= self._called + self._setpoint.due
        # Until the policy answers, the last setpoint brakes.
        if is_due and (desired := self._desired(now, pose)) is not None:
            self._call(self._pilot, now, pose, desired)
        state = self._state(now - self._called)
        if self._is_drone and pose and pose.position[2] < _GROUNDED < state[0, 2] - _FALLEN:
            raise Abort("the drone fell")
        self._publish(state, pose)
        self._log.commanded(now, self._me, state)
        if pose and pose is not self._logged:
            self._log.measured(now, self._me, pose.position, pose.yaw)
            self._logged = pose

    def _begin(self, pose: Pose) -> None:
        """Make the pilot, and compile all that it needs."""
        s, options = self._scenario, self._options
        self._height = options["height"] or float(pose.position[2])
        pose = pose._replace(position=np.append(pose.position[:2], self._height))

        def pilot_at(place: Floats) -> RobotPilot:
            given = (options["run"], self._key, options["lease"])
            return RobotPilot(s, self._me, place[: s.dimensions], *given)

        try:
            # A twin that starts at the point that follows it asks for no motion.
            self._pilot = pilot_at(pose.position + AHEAD * self._is_differential * pose.axes[0])
        except UnsafeStartError:
            self._pilot = pilot_at(pose.position)

    def _desired(self, now: float, pose: Pose | None) -> Floats | None:
        s, velocity = self._scenario, np.zeros(3)
        if self._pending:
            controls = self._pending.controls(now, _PATIENCE)
            return None if controls is None else controls[self._me]
        if pose and now - self._commanded < self._options["command_timeout"]:
            velocity = wanted_velocity(self._command, pose, self._is_differential)
            velocity = velocity if np.isfinite(velocity).all() else np.zeros(3)
            velocity /= max(np.abs(velocity[: s.dimensions]).max() / s.max_speed, 1)
        if s.is_double_integrator and self._setpoint:
            ahead = self._state(self._setpoint.due + 0.3 * s.dt)[1]
            velocity = (velocity - ahead) / s.integrator.lag
        return velocity[: s.dimensions]

    def _call(self, pilot: RobotPilot, now: float, pose: Pose | None, desired: Floats) -> None:
        inbox = [self._inbox.popleft() for _ in range(len(self._inbox))]
        measured = pose and pose.position[: self._scenario.dimensions]
        setpoint = self._setpoint = pilot(measured, desired, inbox, now)
        self._called, self._pending = now, None
        self._log_beacon(setpoint.beacon, is_own=True)
        self._beacons.publish(self._std.UInt8MultiArray(data=array("B", setpoint.beacon)))
        is_done = pilot.done and self._player is not None
        is_well = setpoint.status in ("passed", "corrected")
        self._say("stale" if not pose else "done" if is_done and is_well else str(setpoint.status))
        if setpoint.held_by != self._held_by:
            self._held_by = str(setpoint.held_by)
            self._causes.publish(self._std.String(data=self._held_by))
        self._log.status(now, self._me, self._status, pilot.parents)
        if self._player and pilot.twins and not is_done:
            self._pending = PendingPolicyCall(self._player, pilot.twins, now)

    def _state(self, seconds: float) -> Floats:
        """Return the setpoint's position, velocity and acceleration in 3-D, as rows."""
        assert self._setpoint is not None
        state = np.zeros((3, 3))
        state[0, 2] = self._height
        state[:, : self._scenario.dimensions] = self._setpoint.at(seconds)
        return state

    def _publish(self, state: Floats, pose: Pose | None) -> None:
        message = self._kind()
        if self._output == "full-state":
            fill_full_state(message, state)
            message.header.frame_id = self._pose.frame if self._pose else ""
        elif pose:
            fill_twist(getattr(message, "twist", message), pose, state, self._is_differential)
        if self._output != "twist":
            message.header.stamp = self._node.get_clock().now().to_msg()
        self._commands.publish(message)

    def _say(self, status: str) -> None:
        if status != self._status:
            self._statuses.publish(self._std.String(data=status))
        self._status = status
