"""The ROS node of a drone, with the firmware's rules behind a mock of rclpy and Crazyswarm2.

No ROS is started, and time is simulated. ``test_ros.py`` runs the real rclpy.
"""

import signal
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from robust_swarm_env.drivers import background, ros_node
from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.robots.firmware import TICK, Firmware

PACKAGES = "rclpy rclpy.signals rclpy.executors rclpy.qos rcl_interfaces.msg geometry_msgs.msg"
PACKAGES += (
    " std_msgs.msg nav_msgs.msg crazyflie_interfaces.msg crazyflie_interfaces.srv std_srvs.srv"
)
ALONE = "robots=1 leaders=1 max_malicious=0 malicious=[] obstacles=[] walls=[] max_steps=999"


class Message(SimpleNamespace):
    """Has any field, and is the type of any message."""

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return vars(self).setdefault(name, Message())

    def __call__(self, **fields):
        return Message(**fields)


class Lab:
    """One drone. Its pose comes at 10 Hz, which is Crazyswarm2's default."""

    def __init__(self, x=0.0, has_pose=True):
        self.body, self.has_pose = Firmware(np.array([x, 0.0])), has_pose
        self.body.controller = 2
        self.ticks, self.events, self.listeners = 0, {}, {}
        self.statuses, self.warnings, self.sent = [], [], []

    @property
    def now(self):
        return 100 + self.ticks * TICK

    def spin_once(self, timeout_sec):
        self.ticks += 1
        self.body.move(self.now)
        if self.has_pose and self.ticks % 20 == 1:
            pose = Message()
            pose.header.stamp = Message(sec=int(self.now), nanosec=round(self.now % 1 * 1e9))
            pose.pose.position = Message(**dict(zip("xyz", self.body.state[0], strict=True)))
            pose.pose.orientation = Message(x=0, y=0, z=0, w=1)
            self.listeners["pose"](pose)
        if self.ticks % 4 == 0:
            self.listeners["cmd_vel_in"](SimpleNamespace(linear=Message(x=1.0, y=1.0, z=0.0)))
            self.timer()
        self.events.pop(round(self.ticks * TICK, 3), list)()

    def publish(self, topic, message):
        if topic == "cmd_full_state":
            rows = message.pose.position, message.twist.linear, message.acc
            self.sent.append(np.array([[row.x, row.y, row.z] for row in rows]))
            self.body.follow(self.sent[-1])
        elif topic == "shield_status":
            self.statuses.append(message.data)

    def serve(self, name, request):
        if name in ("takeoff", "land"):
            seconds = request.duration.sec + request.duration.nanosec / 1e9
            (self.body.land if name == "land" else self.body.take_off)(request.height, seconds)
        elif name == "arm":
            self.body.arm(request.arm)
        else:
            getattr(self.body, name.replace("emergency", "emergency_stop"))()

    def create_client(self, kind, name):
        return Message(service_is_ready=lambda: True, call_async=lambda x: self.serve(name, x))

    def create_publisher(self, kind, topic, quality):
        return Message(publish=lambda message: self.publish(topic, message))

    def create_subscription(self, kind, topic, listener, quality):
        self.listeners[topic] = listener

    def create_timer(self, period, timer):
        self.timer = timer

    def declare_parameter(self, name, default, descriptor):
        return Message(value=default)

    def get_clock(self):
        return Message(now=lambda: Message(nanoseconds=self.now * 1e9))

    def get_logger(self):
        return Message(warning=self.warnings.append)

    def add_node(self, node):
        pass


@pytest.fixture
def run(monkeypatch, capsys):
    def run_node(lab, events):
        for name in PACKAGES.split():
            module = Message(create_node=lambda *_, **__: lab, SingleThreadedExecutor=lambda: lab)
            monkeypatch.setitem(sys.modules, name, module)
        for module in (background, ros_node):
            monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: lab.now))
        lab.events = events
        keys = [word for key in ALONE.split() for word in ("--set", key)]
        line = "ros crazyflie --index 0 --output full-state --height 1"
        status = main([*line.split(), *keys])
        for _ in range(600):
            lab.ticks += 1
            lab.body.move(lab.now)
        return status, capsys.readouterr().err

    return run_node


def press(name):
    return lambda: signal.raise_signal(getattr(signal, name))


def has_landed(report):
    return report["flew"] and not (report["crashed"] or report["motors"])


@pytest.mark.realtime
@pytest.mark.parametrize("key", ["SIGINT", "SIGQUIT", "SIGTSTP"])
def test_it_takes_off_keeps_up_with_a_slow_pose_and_lands_at_any_key(run, key):
    lab = Lab()
    assert run(lab, {8: press(key)})[0] == 130
    assert {"taking off", "passed", "landing"} <= set(lab.statuses)
    assert "lagging" not in lab.statuses
    assert lab.body.state[0, 0] > 3
    assert has_landed(lab.body.report)


def test_a_fall_stops_the_motors_and_is_no_landing(run):
    lab = Lab()
    status, said = run(lab, {5: lambda: setattr(lab.body, "has_thrust", False)})
    assert (status, lab.body.report["motors"]) == (2, False)
    assert "the drone fell; the drone was not seen to land" in said


def test_a_second_ctrl_c_is_an_emergency_stop(run):
    lab = Lab()
    status, said = run(lab, {5: press("SIGINT"), 5.3: press("SIGINT")})
    assert (status, lab.body.report["locked"]) == (2, True)
    assert "emergency stop" in said


def test_a_drone_that_does_not_rise_is_not_steered(run):
    lab = Lab()
    lab.body.has_thrust = False
    assert "not seen to reach its height" in run(lab, {})[1]
    assert "passed" not in lab.statuses


def test_it_lands_before_its_position_overflows_a_packet(run):
    lab = Lab(x=27.0)
    assert "leaving the 32 m" in run(lab, {20: press("SIGINT")})[1]
    assert 30 < np.abs(lab.sent).max() < 32
    assert has_landed(lab.body.report)


def test_it_says_what_it_waits_for(run):
    lab = Lab(has_pose=False)
    assert run(lab, {6: press("SIGINT")})[0] == 130
    assert ["sim backend publishes only /tf" in said for said in lab.warnings] == [True]
