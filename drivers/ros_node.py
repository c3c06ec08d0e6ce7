"""One robot's ROS 2 node, with a ``RobotPilot`` inside. ``docs/robots.md`` lists its topics.

``_ros_topics`` has what it hears and says, and ``_ros_steering`` its pilot.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Floats
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.filters.setpoint import steps_to_rest
from robust_swarm_env.scenario.model import Scenario

from ._ros_steering import Steering
from ._ros_topics import Topics
from .background import Abort, Signals, signals_noted
from .crazyflie import LARGEST
from .crazyswarm import RosDrone, Services
from .flying import is_near_the_edge, require_drivable
from .ros_outputs import OUTPUTS, Pose, ros

# The node's own parameters, with their defaults. Times are in seconds.
_DEFAULTS = {"rate": 50.0, "pose_timeout": 0.3, "command_timeout": 0.5, "holonomic": False}
# With none, a drone is in the air already.
_NO_HEIGHT = 0.0
# How long a service or the first pose may take, before the user is told.
_PATIENCE = 5.0
# In m: a drone below this height is on the floor, and fell if its setpoint is so much higher.
_GROUNDED, _FALLEN = 0.1, 0.3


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
    """The life of a node: wait for a pose, take off, steer, and stop or land."""

    def __init__(
        self,
        node: Any,
        executor: Any,
        signals: Signals,
        scenario: Scenario,
        player: BatchPolicy | None,
        options: dict[str, Any],
    ) -> None:
        self._node = node
        self._executor = executor
        self._signals = signals
        self._scenario = scenario
        self._options = options
        self._topics = Topics(node, scenario, options, takes_commands=player is None)
        self._steering = Steering(self._topics, scenario, player, options)
        self._topics.open_log(scenario)
        self._is_steering = False
        self._services = Services(node) if self._topics.is_drone else None
        self._drone = self._services and RosDrone(self._services, self._wait, self._topics.send)
        node.create_timer(1 / options["rate"], self._tick)
        self._topics.say("waiting")

    def run(self) -> None:
        """Steer until a signal comes. However that ends, stop a base, and land a drone."""
        reason = "interrupted"
        try:
            self._steering.begin(self._first_pose())
            self._take_off()
            self._signals.at_once = False
            self._is_steering = True
            while not self._signals:
                self._executor.spin_once(timeout_sec=0.1)
        except Exception as error:
            reason = str(error)
            raise
        finally:
            self._signals.at_once = self._is_steering = False
            self._halt(reason)

    def _first_pose(self) -> Pose:
        began = time.monotonic()
        has_said = False
        while not (pose := self._topics.fresh_pose()):
            self._executor.spin_once(timeout_sec=0.1)
            if time.monotonic() - began > _PATIENCE and not has_said:
                has_said = True
                self._node.get_logger().warning(self._topics.what_is_missing())
        return pose

    def _take_off(self) -> None:
        if not (self._drone and self._services and self._options["height"]):
            return
        self._wait(0.0 if self._services.has("takeoff") else _PATIENCE)
        if not self._services.has("takeoff"):
            raise Abort("height: there is no service `takeoff` in this node's namespace")
        self._steering.try_policy()
        self._signals.at_once = False
        self._topics.say("taking off")
        has_risen = self._drone.take_off(self._options["height"], lambda: bool(self._signals))
        if not (has_risen or self._signals):
            raise Abort("the drone was not seen to reach its height")

    def _tick(self) -> None:
        if not self._is_steering:
            return
        state = self._steering.next_state()
        pose = self._topics.fresh_pose()
        if self._drone and pose and _has_fallen(pose.position[2], state):
            raise Abort("the drone fell")
        if self._drone and is_near_the_edge(state[0]):
            raise Abort(f"the drone is leaving the {LARGEST:g} m that setpoints reach")
        self._steering.send(state)

    def _halt(self, reason: str) -> None:
        topics = self._topics
        has_flown = self._steering.has_setpoint or topics.status == "taking off"
        is_down = True
        try:
            if self._drone and topics.pose and has_flown:
                is_down = self._land(self._drone, topics.pose)
            elif self._steering.has_setpoint:
                topics.send(self._steering.state_at(math.inf))
        except Abort as error:
            reason = str(error)
            is_down = False
        finally:
            topics.say("stopped")
            topics.log.close(reason, [] if is_down else [self._options["index"]])
        if not is_down:
            raise Abort(f"{reason}; the drone was not seen to land")

    def _land(self, drone: RosDrone, pose: Pose) -> bool:
        s = self._scenario
        state = np.array([pose.position, [0] * 3, [0] * 3])
        self._topics.say("landing")
        # The last setpoint brakes by itself, within every contract.
        for _ in range(
            5 * (steps_to_rest(s, s.max_speed) + 1) if self._steering.has_setpoint else 0
        ):
            state = self._steering.state_at(self._topics.now())
            self._topics.send(state)
            height = self._wait(s.dt / 5)
            if _has_fallen(height, state):
                # It only remains to stop its motors.
                state[0, 2] = height
                drone.land(state)
                return False
            if np.abs(state[1:]).max() < 0.02:
                break
        return drone.land(state)

    def _wait(self, seconds: float) -> float:
        """Spin, and return the measured height. A second Ctrl-C is an emergency stop."""
        end = self._topics.now() + seconds
        # Simulated time may have stopped, and must not hold the node for ever.
        latest = time.monotonic() + 10 * seconds
        while self._topics.now() < end and time.monotonic() < latest:
            self._executor.spin_once(timeout_sec=0.005)
            if self._signals.is_repeated and self._services and self._services.has("emergency"):
                self._services.call("emergency")
                self._executor.spin_once(timeout_sec=0.1)
                raise Abort("emergency stop")
        pose = self._topics.fresh_pose()
        return float(pose.position[2]) if pose else math.nan


def _has_fallen(height: float, state: Floats) -> bool:
    return bool(height < _GROUNDED < state[0, 2] - _FALLEN)
