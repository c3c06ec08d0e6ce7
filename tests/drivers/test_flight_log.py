import json

import numpy as np
import pytest
from PIL import Image
from rosbags.highlevel import AnyReader

import robust_swarm_env as rse
from robust_swarm_env.drivers.flight_log import FlightLog
from robust_swarm_env.drivers.log_reading import read_logs
from robust_swarm_env.train.cli import main

S = rse.load_scenario("crazyflie", robots=2, leaders=1, malicious=[], max_malicious=0)


def written(path, robots=(0, 1), s=S, close=True):
    """Robot 1 flies through robot 0 at 1 m/s, 5 cm behind its setpoint."""
    log = FlightLog(path, s, len(robots))
    for time in np.arange(150) * 0.02:
        for i in robots:
            place = np.array([i * (1.5 - time), -3, 1])
            log.measured(100 + time, i, place)
            log.commanded(100 + time, i, np.array([place - [0.05 * i, 0, 0], [0] * 3, [0] * 3]))
            log.status(100 + time, i, "passed", [0] * i)
    if close:
        log.close()
    return log.path


def test_ros_tools_read_a_log(tmp_path):
    with AnyReader([written(tmp_path / "a.mcap")]) as reader:
        last = {c.topic: reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages()}
    assert last["/robot_1/measured"].pose.position.x == pytest.approx(-1.48)
    assert last["/robot_1/commanded"].positions[0] == pytest.approx(-1.53)
    assert (last["/robot_1/status"].data, list(last["/robot_1/links"].data)) == ("passed", [0])


@pytest.mark.filterwarnings("default:(no beacons tie|links are not|robot . is unmeasured)")
def test_replay_joins_logs_and_finds_the_collision_and_the_error(tmp_path, capsys):
    logs = [str(written(tmp_path / "a.mcap", [i])) for i in (0, 1)]
    assert logs[1].endswith("a-1.mcap")
    assert main(["replay", *logs, "--json", "--video", str(tmp_path / "a.gif")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["collision_seconds"] == pytest.approx(0.6, abs=0.045)
    assert result["needed_tracking_error"] == pytest.approx(0.05)
    assert Image.open(tmp_path / "a.gif").n_frames > 20
    assert main(["replay", logs[1]]) == 3
    out, errors = capsys.readouterr()
    assert ("No violation" in out, "links are not judged" in errors) == (False, True)


def test_a_log_that_was_never_closed_lacks_under_a_second_and_holds_its_map(tmp_path):
    (tmp_path / "a.map").write_text("type octile\nheight 2\nwidth 2\nmap\n..\n.@\n")
    s = rse.load_scenario(S, map=tmp_path / "a.map")
    path = written(tmp_path / "a.mcap", [0], s, close=False)
    (tmp_path / "a.map").unlink()
    with pytest.warns(UserWarning, match="cut short"):
        logged = read_logs([path])
    assert logged.measured[0][-1][0] > 102.5
    assert logged.scenario.map == s.map


def test_other_files_are_refused(tmp_path, capsys):
    (tmp_path / "b.mcap").write_bytes(b"not a log")
    other = written(tmp_path / "c.mcap", s=rse.load_scenario(S, dt=0.05))
    assert main(["replay", str(tmp_path / "b.mcap")]) == 2
    assert main(["replay", str(written(tmp_path / "a.mcap")), str(other)]) == 2
    errors = capsys.readouterr().err
    assert ("not a flight log" in errors, "another scenario" in errors) == (True, True)
