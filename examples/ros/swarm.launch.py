"""Start a node for each of six wheeled robots: ros2 launch examples/ros/swarm.launch.py

On real robots, each starts only its own. All need the same scenario and the same run.
"""

import time

from launch import LaunchDescription
from launch_ros.actions import Node

SCENARIO = ["wheeled", "--set", "robots=6", "--set", "malicious=[]"]


def generate_launch_description() -> LaunchDescription:
    shared = {"run": int(time.time()), "lease": 10.0, "use_sim_time": False}
    nodes = [
        Node(
            executable="robust-swarm",
            arguments=["ros", *SCENARIO, "--policy", "pretrained", "--index", str(index)],
            namespace=f"robot_{index}",
            parameters=[shared | {"log": f"robot_{index}.mcap"}],
            # The poses of all robots must be in one frame, the scenario's.
            remappings=[("odom", "odometry/global")],
            respawn=True,
        )
        for index in range(6)
    ]
    return LaunchDescription(nodes)
