"""A verdict says no more than the logs show."""

import bz2
import gzip
import json
import lzma
import subprocess
import sys

import numpy as np
import pytest
import zstandard

import robust_swarm_env as rse
from robust_swarm_env.drivers.flight_log import FlightLog
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.train.cli import main

# `replay` prints each of its doubts as a warning, and these tests give it many.
pytestmark = pytest.mark.filterwarnings("default::robust_swarm_env._support.errors.SwarmWarning")
S = rse.load_scenario(
    "wheeled", robots=2, leaders="all", malicious=[], max_malicious=0, robustness=1, walls=[]
)
S = rse.load_scenario(S, obstacles=[])


def crossing(t, robot, late=0.0):
    """Robot 0 passes the origin after 4 s along x, and robot 1 ``late`` along y."""
    return 0.5 * (t - 4 - late * robot) * np.eye(3)[robot]


def apart(t, robot):
    return crossing(t, robot, late=2.0)


def write(path, robots=(0, 1), place=apart, clock=lambda t: t, seen=None, s=S, **node):
    """Log 8 s. A node's log has a ``flight``, whose beacons come after ``delay``."""
    log = FlightLog(path, s, len(robots), node.get("run"))
    for k in range(*node.get("ticks", [400])):
        t = k / 50
        for i in robots:
            log.commanded(1.7e9 + clock(t), i, np.array([place(t, i), [0] * 3, [0] * 3]))
            log.measured(
                1.7e9 + clock(t), i, place(t, i) * (np.nan if seen and not seen(t, i) else 1)
            )
            if k % 5 == 0:
                log.status(1.7e9 + clock(t), i, "passed" if t > 1 else "joining", [])
            if k % 5 == 0 and "flight" in node:
                log.beacon(1.7e9 + clock(t), i, f"{node['flight']} {i} {k}".encode(), True)
                heard = 1.7e9 + clock(t + node.get("delay", 0.004))
                log.beacon(heard, i, f"{node['flight']} {1 - i} {k}".encode(), False)
    log.close()
    return log.path


@pytest.fixture
def replay(capsys):
    def run(*arguments):
        status = main(["replay", *map(str, arguments), "--json"])
        out, errors = capsys.readouterr()
        if status == 2:
            return {"verdict": errors}
        result = json.loads(out)
        pairs = {"safe": (0, False), "unsafe": (0, True), "unknown": (3, None)}
        assert (status, result["unsafe"]) == pairs[result["verdict"]]
        return result

    return run


@pytest.mark.parametrize("clock", [lambda t: t + 20, lambda t: t - 2, lambda t: 1.001 * t - 1e9])
@pytest.mark.parametrize(("place", "verdict"), [(crossing, "unsafe"), (apart, "safe")])
def test_beacons_align_the_clocks(tmp_path, replay, clock, place, verdict):
    first = write(tmp_path / "a.mcap", [0], place, flight=1)
    result = replay(first, write(tmp_path / "b.mcap", [1], place, clock, flight=1))
    assert (result["verdict"], result["coverage"]) == (verdict, 1)
    assert result["closest_pair"] == pytest.approx(0 if place is crossing else 0.707, abs=0.01)


def test_clocks_that_are_uncertain_leave_the_verdict_open(tmp_path, replay):
    def logs(name, skew, **node):
        clocks = (lambda t: t, lambda t: t + skew)
        return [write(tmp_path / f"{name}{i}.mcap", [i], clock=clocks[i], **node) for i in (0, 1)]

    assert replay(*logs("far", 20))["coverage"] == 0
    assert "--same-clock" in replay(*logs("old", 0))["doubts"][0]
    assert replay(*logs("vouched", 0), "--same-clock")["verdict"] == "safe"
    assert "agree only within 0.8" in replay(*logs("slow", 0, flight=1, delay=0.8))["doubts"][0]


def test_an_unmeasured_robot_is_neither_cleared_nor_blamed(tmp_path, replay, capsys):
    hidden = write(tmp_path / "a.mcap", place=crossing, seen=lambda t, i: not (i and 3 < t < 5))
    result = replay(hidden)
    assert (result["verdict"], result["coverage"]) == ("unknown", pytest.approx(0.75, abs=0.01))
    assert result["closest_pair"] > 0.6
    main(["replay", str(hidden)])
    assert "unknown: robot 1 is unmeasured for 2.0" in capsys.readouterr().out
    seen = replay(write(tmp_path / "b.mcap", place=crossing, seen=lambda t, i: t < 5))
    assert (seen["verdict"], seen["coverage"]) == ("unsafe", pytest.approx(0.64, abs=0.01))
    assert replay(write(tmp_path / "c.mcap", seen=lambda t, i: False))["coverage"] == 0
    assert replay(write(tmp_path / "d.mcap", ticks=[0]))["verdict"] == "unknown"


@pytest.mark.parametrize(("until", "verdict"), [(5, "safe"), (7, "unknown")])
def test_nodes_may_start_and_stop_in_turn_while_all_stand(tmp_path, replay, until, verdict):
    def place(t, i):
        return apart(np.clip(t, 2, until), i)

    first = write(tmp_path / "a.mcap", [0], place, flight=1)
    second = write(tmp_path / "b.mcap", [1], place, flight=1, ticks=[40, 300])
    assert replay(first, second)["verdict"] == verdict


def test_damage_hides_only_its_own_place_and_never_reads_as_safe(tmp_path, replay):
    whole, found = write(tmp_path / "a.mcap", place=crossing, ticks=[150, 260]).read_bytes(), []
    for at in np.linspace(0, len(whole) - 1, 40).astype(int):
        (tmp_path / "b.mcap").write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        found.append(replay(tmp_path / "b.mcap"))
    assert {result["verdict"] for result in found} == {"unsafe"}
    assert min(result["coverage"] for result in found) > 0.8
    safe = bytearray(write(tmp_path / "c.mcap").read_bytes())
    safe[safe.index(b"zstd", len(safe) // 3) + 40] ^= 1
    for name, content, flaw in (("d", safe, "is damaged"), ("e", safe[:9000], "is cut short")):
        (tmp_path / name).write_bytes(content)
        result = replay(tmp_path / name)
        assert (result["verdict"], flaw in result["doubts"][0]) == ("unknown", True)


def test_logs_that_do_not_belong_together_are_refused(tmp_path, replay):
    def node(name, robot, **keys):
        return write(tmp_path / name, [robot], **{"flight": 1, "run": 1} | keys)

    first, whole = node("a", 0), write(tmp_path / "whole")
    assert "another run" in replay(first, node("b", 1, run=2))["verdict"]
    assert "another flight" in replay(first, node("c", 1, flight=2))["verdict"]
    assert "both steer robot 0" in replay(first, first)["verdict"]
    assert "both steer" in replay(whole, write(tmp_path / "d", clock=lambda t: t + 99))["verdict"]


@pytest.mark.parametrize("module", [gzip, bz2, lzma, zstandard])
def test_a_compressed_log_replays(tmp_path, replay, module):
    log = write(tmp_path / "a.mcap", ticks=[50])
    (tmp_path / "packed").write_bytes(module.compress(log.read_bytes()))
    assert replay(tmp_path / "packed") == replay(log)


@pytest.mark.parametrize(
    "options",
    ["b", "b.bag", "b --dst-storage mcap --compress zstd --compress-mode message"],
)
@pytest.mark.processes
def test_converted_and_merged_logs_replay(tmp_path, replay, options):
    logs = [
        write(tmp_path / f"{i}.mcap", [i], crossing, lambda t, i=i: t + 20 * i, flight=1)
        for i in (0, 1)
    ]
    command = [sys.executable, "-m", "rosbags.convert", "--src", *logs, "--dst", *options.split()]
    subprocess.run(command, check=True, cwd=tmp_path)
    result = replay(tmp_path / options.split()[0])
    assert (result, result["verdict"]) == (replay(*logs), "unsafe")


@pytest.mark.parametrize("name", [*builtin_scenarios(), "own"])
def test_the_log_of_any_scenario_replays(tmp_path, replay, name):
    s = rse.load_scenario(name) if name != "own" else rse.load_scenario(S, task="absent:Task")
    s = rse.load_scenario(s, layout_seed=0) if s.draws_layout else s
    for robots in (range(s.robots), [1]):
        log = write(tmp_path / "a.mcap", robots, lambda t, i: np.array([i, 0, 1]), s=s, ticks=[2])
        assert replay(log)["robots"] == list(robots)
