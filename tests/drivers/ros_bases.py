"""Simulated bases for real ROS 2 nodes, one process a robot, on simulated time.

.venv/ros/bin/python tests/drivers/ros_bases.py CASE [flights]

CASE is finish, kill (one node is killed, and restarted), or filter (commands from a topic, and
signed beacons).
"""

import fcntl
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "programs"))
import judge

import robust_swarm_env as rse
from robust_swarm_env.filters.radio._keys import write_keys

TICK, VICTIM = 0.02, 4
# The limits of the speed and the turn, and of their rates; a base stops when its commands do.
FASTEST, QUICKEST, WATCHDOG = np.array([1.0, 8.0]), np.array([4.0, 60.0]), 0.1


def isolate():
    """Keep discovery on loopback, and in a network namespace of our own if there can be one."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("IN_OWN_NETWORK"):
        set_flags, up = 0x8914, 0x49
        fcntl.ioctl(socket.socket(), set_flags, struct.pack("16sH22x", b"lo", up))
    elif subprocess.run("unshare -rn true", shell=True, capture_output=True).returncode == 0:
        os.environ["IN_OWN_NETWORK"] = "1"
        os.execvp("unshare", ["unshare", "-rn", sys.executable, *sys.argv])


class Bases:
    def __init__(self, keys, seed, options, folder, stamped=False, key_files=()):
        import rclpy
        from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
        from nav_msgs.msg import Odometry
        from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
        from rosgraph_msgs.msg import Clock
        from std_msgs.msg import String

        self.s = s = rse.load_scenario("wheeled", **keys)
        env = rse.parallel_env(s)
        env.reset(seed=seed)
        self.pose, self.path = np.c_[env.positions, np.full(s.robots, np.pi / 2)], []
        self.speeds, self.wanted = np.zeros((2, s.robots, 2))
        self.time, self.heard, self.status = 1.0, np.zeros(s.robots), [""] * s.robots
        self.blind, self.commands = set(), {}
        self.node, self.executor = (
            rclpy.create_node("bases"),
            rclpy.executors.SingleThreadedExecutor(),
        )
        self.executor.add_node(self.node)
        node, kind, sensed = self.node, TwistStamped if stamped else Twist, qos_profile_sensor_data
        kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.clock, self.poses, self.users = node.create_publisher(Clock, "/clock", 1), [], []
        for i in range(s.robots):
            source = (Odometry, f"/r{i}/global") if i % 2 else (PoseStamped, f"/r{i}/pose")
            self.poses.append(node.create_publisher(*source, sensed))
            self.users.append(node.create_publisher(kind, f"/r{i}/cmd_vel_in", 1))
            node.create_subscription(kind, f"/r{i}/cmd_vel", lambda x, i=i: self.obey(i, x), 1)
            node.create_subscription(
                String, f"/r{i}/status", lambda x, i=i: self.status.__setitem__(i, x.data), kept
            )
        settings = [f"--set={key}={value}" for key, value in keys.items()]
        self.command = [sys.executable, "-m", "robust_swarm_env.train", "ros", "wheeled", *settings]
        self.command += [*options, "--run", str(seed)]
        self.folder = folder
        self.key_files = key_files
        self.nodes = [self.start(i) for i in range(s.robots)]

    def start(self, i):
        own = ["--keys", self.key_files[i]] if self.key_files else []
        own += ["--index", str(i), "--log", f"{self.folder}/{i}.mcap", "--ros-args"]
        own += ["-r", f"__ns:=/r{i}", "-r", "odom:=global", "-p", "use_sim_time:=true"]
        return subprocess.Popen([*self.command, *own, "-p", "lease:=10"], stderr=subprocess.PIPE)

    def obey(self, i, message):
        twist = getattr(message, "twist", message)
        self.wanted[i], self.heard[i] = (twist.linear.x, twist.angular.z), self.time

    def step(self):
        """Move on by a tick, and wait a little for the nodes, which may be short of cores."""
        self.time += TICK
        wanted = self.wanted.clip(-FASTEST, FASTEST) * (self.time - self.heard <= WATCHDOG)[:, None]
        self.speeds += (wanted - self.speeds).clip(-TICK * QUICKEST, TICK * QUICKEST)
        (speed, turn), yaw = self.speeds.T, self.pose[:, 2]
        self.pose += TICK * np.c_[speed * np.cos(yaw), speed * np.sin(yaw), turn]
        self.path.append(self.pose[:, :2].copy())
        clock = self.clock.msg_type()
        clock.clock.sec, clock.clock.nanosec = divmod(round(self.time * 1000) * 10**6, 10**9)
        for i, (x, y, yaw) in enumerate(self.pose.tolist()):
            message = self.poses[i].msg_type()
            message.header.stamp, pose = clock.clock, getattr(message.pose, "pose", message.pose)
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = np.sin(yaw / 2), np.cos(yaw / 2)
            if i not in self.blind:
                self.poses[i].publish(message)
            if i in self.commands:
                command = self.users[i].msg_type()
                getattr(command, "twist", command).linear.x = self.commands[i]
                self.users[i].publish(command)
        self.clock.publish(clock)
        live, deadline = self.time - self.heard <= WATCHDOG, time.monotonic() + 25 * TICK
        while time.monotonic() < deadline and (not live.any() or min(self.heard[live]) < self.time):
            self.executor.spin_once(timeout_sec=0.005)

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / TICK)):
            self.step()
            if until():
                return True
        return False

    def wait_for(self, robots):
        """Time all but stands while nodes load their code, however busy the computer is."""
        deadline, began = time.monotonic() + 240, self.time
        while min(self.heard[robots]) < self.time - TICK and time.monotonic() < deadline:
            for i in robots:
                assert self.nodes[i].poll() is None, self.nodes[i].stderr.read().decode()
            # On a slow computer, a restart must still fit into the lease.
            time.sleep(0.05 if self.time - began < 3 else 0.5)
            self.step()

    def end(self):
        for node in self.nodes:
            node.send_signal(signal.SIGINT)
        errors = "".join(node.communicate(timeout=60)[1].decode() for node in self.nodes)
        self.node.destroy_node()
        path, s = np.array(self.path), self.s
        return {
            "safe": bool(
                judge.robust(path, s)
                and min(judge.pair_room(path, s), judge.obstacle_room(path, s)) > 0
            ),
            "closest": float(judge.pair_room(path, s) + s.robot_distance),
            "exits": [node.returncode for node in self.nodes],
            "errors": errors.replace("interrupted\n", ""),
        }


def finish(seed, folder, kill=False):
    bases = Bases({"robots": 6, "malicious": []}, seed, ["--policy", "pretrained"], folder)
    bases.wait_for(range(6))
    began, down = bases.time, None
    if kill:
        bases.run(4 + seed % 8)
        bases.nodes[VICTIM].kill()
        killed = bases.time
        bases.run(0.5)
        bases.nodes[VICTIM] = bases.start(VICTIM)
        bases.wait_for([VICTIM])
        down = bases.time - killed
    done = bases.run(60, lambda: set(bases.status) == {"done"})
    # A pilot judges by the poses planned for a step ahead, which the bases have yet to reach.
    bases.run(1)
    through = bool(done and bases.pose[:, 1].min() > bases.s.exit_y - bases.s.tracking_error)
    return {
        "done": through,
        "time": bases.time - began,
        "down": down,
        "status": [*bases.status],
        "positions": bases.pose[:, :2].round(2).tolist(),
        **bases.end(),
    }


def filter_commands(seed, folder):
    """Two robots are told to drive at each other. Then a command goes stale, and then a pose."""
    keys = {"positions": [[0, -4], [0, -2.5]], "leaders": 1, "malicious": [], "max_malicious": 0}
    signing = write_keys(2, Path(folder, "keys"))
    options = ["--output", "twist-stamped"]
    bases = Bases(keys, seed, options, folder, stamped=True, key_files=signing)
    bases.wait_for(range(2))
    # Discovery takes real time, which simulated time must not outrun.
    for _ in range(600):
        is_heard = all(user.get_subscription_count() for user in bases.users)
        if is_heard and set(bases.status) == {"passed"}:
            break
        time.sleep(0.05)
        bases.step()
    bases.commands = {0: 0.4, 1: -0.4}
    bases.run(4)
    bases.commands = {0: -0.3, 1: 0.3}
    bases.run(1.5)
    speeds = [bases.speeds[:, 0].tolist()]
    del bases.commands[0]
    bases.run(0.5)
    bases.blind = {1}
    bases.run(2.5)
    return {
        "speeds": [*speeds, bases.speeds[:, 0].tolist()],
        "status": [*bases.status],
        **bases.end(),
    }


CASES = {
    "finish": finish,
    "kill": lambda seed, folder: finish(seed, folder, kill=True),
    "filter": filter_commands,
}

if __name__ == "__main__":
    isolate()
    import rclpy

    rclpy.init()
    for number in range(int(sys.argv[2]) if sys.argv[2:] else 20):
        with tempfile.TemporaryDirectory() as scratch:
            result = CASES[sys.argv[1]](number, scratch)
            logs = [*map(str, Path(scratch).glob("*.mcap")), "--json"]
            command = [sys.executable, "-m", "robust_swarm_env.train", "replay", *logs]
            result["replay"] = json.loads(subprocess.run(command, capture_output=True).stdout)
        print(json.dumps(result), flush=True)
