"""The real rclpy, which ``make test`` installs in a venv of its own."""

import json
import subprocess
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np
import pytest

from robust_swarm_env.drivers.ros_outputs import Pose, fill_full_state, fill_twist

HERE = Path(__file__).parent
PYTHON = HERE.parents[1] / ".venv/ros/bin/python"


def run(case):
    if not PYTHON.exists():
        pytest.skip("run `make .venv/ros/.installed` first")
    command = [PYTHON, HERE / "ros_bases.py", case, "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout.splitlines()[-1])
    assert (result["safe"], result["errors"]) == (True, "")
    # In both cases one robot goes unmeasured for a while.
    assert result["replay"]["verdict"] == "unknown"
    assert 0.3 < result["replay"]["coverage"] < 1
    assert not [doubt for doubt in result["replay"]["doubts"] if "clocks" in doubt]
    assert set(result["exits"]) == {130}
    return result


@pytest.mark.processes
def test_six_nodes_finish_though_one_is_killed_and_restarted():
    result = run("kill")
    assert result["done"], result


@pytest.mark.processes
def test_it_filters_a_user_s_commands_and_stops_on_stale_input():
    result = run("filter")
    assert 0.3 < result["closest"] < 0.7
    assert result["speeds"][0] == pytest.approx([-0.3, 0.3], abs=0.06)
    assert result["speeds"][1] == pytest.approx([0, 0], abs=0.02)
    assert result["status"][1] == "stale"


def test_the_other_outputs():
    state = np.array([[1.0, 2, 3], [0.5, 0, 0], [0, 0, -1]])
    full = Message(pose=Message(position=Message(), orientation=Message()), acc=Message())
    full.twist = Message(linear=Message())
    fill_full_state(full, state)
    assert (full.pose.position.y, full.twist.linear.x, full.acc.z) == (2, 0.5, -1)
    # A base that faces along y has the world's x on its right.
    fill_twist(full.twist, Pose(0, state[0], np.pi / 2, "map"), state, is_differential=False)
    assert vars(full.twist.linear) == pytest.approx({"x": 0, "y": -0.5, "z": 0})
