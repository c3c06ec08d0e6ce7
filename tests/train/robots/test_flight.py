import json

import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.train import Robot, evaluate
from robust_swarm_env.train.cli import main

RIG = {"noise": 0.005, "delay": 0.02, "episodes": 4}


class Sluggish(Robot):
    def reset(self, positions, dt):
        self.positions, self.dt, self.ticks = positions, dt, 0

    def step(self, positions, velocities, accelerations):
        self.positions = self.positions + self.dt * (
            0.5 * velocities + 10 * (positions - self.positions)
        )
        return self.positions


@pytest.mark.parametrize(
    ("name", "robot"), [("crazyflie", "crazyflie"), ("wheeled", "differential-drive")]
)
@pytest.mark.slow
def test_the_bound_is_what_keeps_real_robots_apart(name, robot):
    told, untold = (
        evaluate(
            "ram", rse.load_scenario(name, max_steps=25, tracking_error=bound), robot=robot, **RIG
        ).summary
        for bound in (0.12, 0)
    )
    assert told["unsafe"] == 0 < 0.5 < untold["collision"]
    assert 0.02 < told["largest_error"] < 0.12


def test_a_violation_between_two_steps_is_seen_at_the_robot_s_rate():
    class Twitching(Sluggish):
        def step(self, positions, *_):
            self.ticks += 1
            return positions[[1, *range(1, 8)]] if self.ticks == 13 else positions

    s = rse.load_scenario("crazyflie", max_steps=3)
    (episode,) = evaluate("nominal", s, robot=Twitching, episodes=1).episodes
    assert episode["collision"] == 1


def test_the_others_wait_for_a_robot_that_is_held_and_then_finish():
    class Held(Sluggish):
        def step(self, *setpoint):
            before, self.ticks = self.positions[5], self.ticks + 1
            moved = super().step(*setpoint)
            moved[5] = before if 100 < self.ticks <= 400 else moved[5]
            return moved

    free, held = (
        evaluate("pretrained", "crazyflie", robot=r, episodes=1).summary for r in (Sluggish, Held)
    )
    assert (free["success"], free["lagging"], held["success"]) == (1, 0, 1)
    assert held["time"] - free["time"] == pytest.approx(3, abs=0.8)
    assert held["lagging"] * held["time"] == pytest.approx(3, abs=0.5)


def test_noise_and_delay_count_as_error():
    s = rse.load_scenario("crazyflie", max_steps=20, tracking_error=0)
    errors = [
        evaluate("full-speed", s, robot=Sluggish(), episodes=2, **rig).summary["largest_error"]
        for rig in ({}, {"noise": 0.05}, {"delay": 0.1})
    ]
    assert min(errors[1:]) > errors[0] + 0.01


@pytest.mark.filterwarnings("default:tracking_error is 0")
def test_the_command_line_flies_in_3_d_and_in_wind(tmp_path, capsys):
    line = "simulate forest --robot crazyflie --set max_steps=8 --shield local --json --csv"
    for wind in (0, 2):
        assert main([*line.split(), str(tmp_path / f"{wind}.csv"), "--wind", str(wind)]) == 0
        assert json.loads(capsys.readouterr().out)["largest_error"] > 0
    calm, windy = (
        np.loadtxt(tmp_path / f"{w}.csv", delimiter=",", skiprows=1)[-15:, 2] for w in (0, 2)
    )
    assert (windy - calm).min() > 0.02


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("forest", {"robot": "differential-drive"}, "needs a 2-D scenario"),
        ("wheeled", {"robot": "differential-drive", "wind": 1}, "only the crazyflie"),
        ("wheeled", {"noise": 0.1}, "noise needs a robot"),
        ("wheeled", {"robot": "crazyfly"}, "did you mean 'crazyflie'"),
        (
            rse.load_scenario("wheeled", disturbance=0.1),
            {"robot": Sluggish},
            "does not go with real",
        ),
    ],
)
def test_what_cannot_work_is_refused(scenario, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate("nominal", scenario, episodes=1, **options)
