"""The real cflib, against stand-ins on loopback."""

import json
import os
import pty
import signal
import sys
import termios
import time
import warnings
from argparse import Namespace

import numpy as np
import pytest
from drones import flying, has_landed, replayed, whole_flight
from mcap.reader import make_reader

import robust_swarm_env as rse
from robust_swarm_env.drivers.crazyflie import Crazyflie
from robust_swarm_env.drivers.fleet import Fleet
from robust_swarm_env.drivers.log_reading import read_logs
from robust_swarm_env.train.cli import main
from robust_swarm_env.train.cli.robot_commands import _ground_start
from robust_swarm_env.train.robots.stand_in import stand_ins

pytestmark = pytest.mark.realtime

PLACES = np.array([[0.0, -4.0], [0.9, -4.0]])
PAIR = ["pair.toml", "--shield", "minimal", "--height", "0.4"]
OWN = """
import time
calls = []
def north(observations):
    calls.append(1)
    return dict.fromkeys(observations, [0, 0.3])
def raises(observations):
    return north(observations) if len(calls) < 12 else 1 / 0
def stalls(observations):
    return north(observations) if len(calls) < 12 else time.sleep(1000)
def loads(observations):
    open("loading", "w")
    time.sleep(1000)
def still():
    return [[0.0, -4.0, 0.0], [0.9, -4.0, 0.0]]
"""


@pytest.fixture
def folder(tmp_path):
    keys = 'base = "crazyflie"\nrobots = 2\nleaders = 1\nmalicious = []\nmax_malicious = 0\n'
    (tmp_path / "pair.toml").write_text(keys + "obstacles = []\nwalls = []\nexit_y = 20")
    (tmp_path / "own.py").write_text(OWN)
    return tmp_path


def under_way(reports):
    return reports[0]["position"][1] > -3.8


def test_eight_drones_finish_and_land(tmp_path):
    result, reports, judged = whole_flight(0, tmp_path)
    assert result["done"]
    assert all(map(has_landed, reports))
    assert min(report["position"][1] for report in reports) > 4
    assert not judged["unsafe"]
    assert result["largest_error"] == pytest.approx(judged["needed_tracking_error"], abs=1e-4)


@pytest.mark.parametrize(
    ("trouble", "status", "message"),
    [
        (signal.SIGINT, 130, "interrupted"),
        (signal.SIGTERM, 130, "interrupted"),
        ("raises", 2, "the policy raised ZeroDivisionError: division by zero; all have landed"),
        ("stalls", 2, "the policy gave no answer for 1 s; all have landed"),
        ((1, "battery", 3.0), 2, "is down to 3.00 V; all have landed"),
        ((1, "is_cut_off", True), 2, "fallen silent; drones [1] were not seen to land (no link)"),
        ((1, "has_fix", False), 2, "position fix; drones [1] were not seen to land (no fix)"),
        ("fence", 2, "is outside --fence"),
    ],
    ids=str,
)
def test_any_trouble_ends_on_the_ground(folder, trouble, status, message):
    options = ["--policy", f"own:{trouble if trouble in ('raises', 'stalls') else 'north'}"]
    options += [
        "--log",
        "a.mcap",
        *["--fence", "-1", "2", "-5", "-3.6", "1"] * (trouble == "fence"),
    ]
    with flying(PLACES, *PAIR, *options, cwd=folder) as session:
        session.wait_until(under_way)
        if isinstance(trouble, int):
            session.process.send_signal(trouble)
        elif isinstance(trouble, tuple):
            session.reports(trouble)
        ended, _, errors = session.end()
        reports = session.reports()
    assert (ended, message in errors) == (status, True), errors
    assert has_landed(reports[0])
    assert not reports[1]["motors"]
    assert "not seen" in message or has_landed(reports[1])
    with warnings.catch_warnings(action="ignore"):
        logged = read_logs([folder / "a.mcap"])
    assert message in logged.reasons[0]
    assert bool(logged.flaws) == ("not seen" in message)
    assert (errors.count(" landed ") == 1) == ("not seen" in message)


@pytest.mark.parametrize("how", ["key", "Ctrl-C twice"])
def test_an_emergency_stop_cuts_the_motors(folder, how):
    keyboard, terminal = pty.openpty()
    with flying(PLACES, *PAIR, "--policy", "own:north", cwd=folder, stdin=terminal) as session:
        session.wait_until(under_way)
        for _ in range(2):
            os.write(keyboard, b" ") if how == "key" else session.process.send_signal(signal.SIGINT)
            time.sleep(0.3)
        status, _, errors = session.end()
        assert all(report["locked"] and report["crashed"] for report in session.reports())
    assert (status, "emergency stop" in errors, "(stopped, stopped)" in errors) == (2, True, True)
    assert termios.tcgetattr(terminal)[3] & termios.ICANON


def test_a_signal_before_arming_does_not_wait(folder):
    with flying(PLACES, *PAIR, "--policy", "own:loads", cwd=folder) as session:
        session.wait_until(lambda _: (folder / "loading").exists())
        session.process.send_signal(signal.SIGTERM)
        assert session.end()[0] == 130
        assert not any(report["armed"] for report in session.reports())


def test_over_a_radio_a_fade_is_survived_and_nothing_compiles_in_the_air(folder):
    options = ["--policy", "own:north", "--set", "max_steps=45", "--controller", "mellinger"]
    with flying(PLACES, *PAIR, *options, cwd=folder, radio=True) as session:
        session.wait_until(under_way)
        for is_cut_off in (True, False):
            (folder / "fade").touch() if is_cut_off else (folder / "fade").unlink()
            time.sleep(0.4)
        status, _, errors = session.end()
        assert (status, "compiled" in errors) == (0, False), errors
        assert all(map(has_landed, session.reports()))


def test_the_hover_test_measures_the_error_and_its_log_holds_the_drone_s_health(tmp_path, capsys):
    command = [
        "hover",
        "--dry-run",
        "--controller",
        "pid",
        "--json",
        "--set",
        "tracking_error=0.01",
    ]
    assert main([*command, "--log", str(tmp_path / "a.mcap")]) == 0
    result = json.loads(capsys.readouterr().out)
    # PID ignores the velocity, and trails by half a second. Mellinger stays within 0.04 m.
    assert 0.25 < result["largest_error"] < 0.7
    assert abs(result["height_offsets"][0]) < 0.1
    with open(tmp_path / "a.mcap", "rb") as file:
        topics = {channel.topic for channel in make_reader(file).get_summary().channels.values()}
    assert {f"/robot_0/{name}" for name in ("state", "battery", "supervisor")} < topics


def test_thin_links_get_a_warning():
    uris = [f"radio://0/80/2M/E7E7E7E70{i}" for i in range(5)]
    with pytest.warns(UserWarning, match="5 drones share dongle 0"):
        fleet = Fleet(uris, None, 0, [])
    fleet.drones[2].offered, fleet.drones[2].sent = 500, 380
    with pytest.warns(UserWarning, match="only 38 of 50 setpoints a second reach drone 2"):
        assert list(fleet.ticks(0.5, watching=False))
    fleet.close()


@pytest.mark.parametrize(
    ("places", "before", "message"),
    [
        (PLACES, [(1, "battery", 3.4)], "has 3.40 V, and --min-battery is 3.6; none was armed"),
        (PLACES * [0.3, 1], [], "the start is not safe: robots 0 and 1"),
        (PLACES, [(1, "is_tumbled", True)], "is tumbled; level and restart it; none was armed"),
        (PLACES + 40, [], "a drone stands beyond"),
    ],
)
def test_nothing_is_armed_unless_all_is_well(folder, places, before, message):
    with flying(places, *PAIR, "--policy", "guided", cwd=folder, before=before) as session:
        status, _, errors = session.end()
        assert (status, message in errors) == (2, True), errors
        assert not any(report["armed"] or report["flew"] for report in session.reports())


def test_positions_may_come_from_a_function_and_a_kill_leaves_a_log(folder):
    options = ["--policy", "own:north", "--positions", "own:still", "--log", "a.mcap"]
    with flying(PLACES, *PAIR, *options, cwd=folder) as session:
        session.wait_until(lambda reports: reports[0]["position"][1] > -3.95)
        time.sleep(2)
        session.process.kill()
        assert session.reports()[1]["positions_told"] > 50
    judged = replayed(folder / "a.mcap")
    assert judged["duration"] > 1
    # That function never sees the drones move.
    assert judged["statuses"]["lagging"] > 4


def test_a_dry_run_takes_its_positions_as_the_pads():
    pads = [[0, -3, 0], [1, -3, 0]]
    keys = {"leaders": "all", "malicious": [], "max_malicious": 0, "altitude": [0.3, 2]}
    s = rse.load_scenario("crazyflie", positions=pads, goal=[0, 9, 1], **keys)
    start = _ground_start(s, Namespace(height=1.0, shield="minimal", seed=0))
    assert start.tolist() == [[0, -3, 1], [1, -3, 1]]


@pytest.mark.filterwarnings("ignore:(exit_y|goal). has no effect")
def test_a_dry_run_in_3_d_lands_no_drone_on_another(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    keys = ["dimensions=3", "altitude=[0, 3]", "start_region=[]", "max_steps=55", "downwash=0.5"]
    keys += [
        'task="navigate"',
        "goals=[[0, -2, 0.6], [0, -2, 2]]",
        "goal_radius=0.1",
        "goal=[0, 0, 1]",
    ]
    command = ["fly", "pair.toml", "--dry-run", "--policy", "sidestep", "--shield", "minimal"]
    assert main([*command, "--log", "a.mcap", *(f"--set={key}" for key in keys)]) == 0
    assert "all drones have landed" in capsys.readouterr().out
    low, high = (np.array(rows)[:, 1:] for rows in read_logs([folder / "a.mcap"]).measured.values())
    count = min(len(low), len(high))
    assert np.linalg.norm((low[:count] - high[:count])[:, :2], axis=1).min() < 0.25
    assert np.linalg.norm(low[-1] - high[-1]) > 0.3


def test_a_stand_in_keeps_the_firmware_s_rules():
    with stand_ins(PLACES[:1]) as ((uri,), pipe):
        drone = Crazyflie(uri)

        def after(seconds, streaming=False):
            for _ in range(round(seconds / 0.02)):
                time.sleep(0.02)
                if streaming:
                    drone.follow(np.array([[0, -4, 0.5], [0] * 3, [0] * 3]))
            pipe.send([])
            return pipe.recv()[0]

        pipe.send([(0, "drift", 1.0)])
        pipe.recv()
        drone.connect()
        assert not after(1.5, streaming=True)["flew"]
        assert (drone.is_connected, drone.has_settled) == (True, False)
        drone.arm()
        assert after(1, streaming=True)["flew"]
        drone._cf.high_level_commander.land(0, 0.3)
        assert after(0.8)["position"][2] > 0.3
        assert after(2)["locked"]
        drone.close()
        drone.thread.join(5)
        asked, drone = after(0)["names_asked"], Crazyflie(uri)
        drone.connect()
        # The tables of contents are cached.
        assert (after(1.5)["names_asked"], drone.is_connected) == (asked, True)
        drone.close()


@pytest.mark.parametrize(
    ("arguments", "missing", "message"),
    [
        ("fly crazyflie --uri udp://127.0.0.1:9", "", "needs 8 different ones"),
        ("fly crazyflie --dry-run --height 0", "", "--height must be"),
        ("fly crazyflie --dry-run --shield none", "", "guarantees nothing"),
        ("fly crazyflie --dry-run --set exit_y=40", "", "a goal is beyond"),
        ("fly crazyflie --dry-run --fence 1 0 0 1 2", "", "--fence: each least"),
        ("fly warehouse --dry-run", "", "movers: a driver senses none"),
        ("fly crazyflie --dry-run", "cflib.crtp", "install the extra named 'crazyflie'"),
        ("ros wheeled --index 0", "rclpy", "install and source a ROS 2 install"),
    ],
)
def test_refusals_take_one_line(arguments, missing, message, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, missing or "absent", None)
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
