import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import numeric_infos
from robust_swarm_env.filters import Pilot, RobotPilot, RobotShield, ShieldWrapper, make_shield
from robust_swarm_env.rendering.picture import scene
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.reports.tables import cell

PAIR = {"positions": [[0, 0], [0, -1]], "leaders": 1, "malicious": [], "max_malicious": 0}
WALL = {"walls": [{"start": [-9, 0.6], "end": [9, 0.6]}]}
CENTRAL, ON_BOARD = ["minimal", "fixed-topology"], ["local", "radio"]


class Ceiling(rse.Barrier):
    def evaluate(self, world, points):
        return 0.5 - points[..., 1], np.broadcast_to([0.0, -1.0], points.shape)


def pair(**keys):
    return rse.load_scenario("spread", task="none", max_steps=200, **(PAIR | keys))


def reports(s, shield, first, second, steps=100):
    env = ShieldWrapper(rse.parallel_env(s), shield)
    env.reset(seed=0)
    actions = {"robot_0": np.array([0, first]), "robot_1": np.array([0, second])}
    return [env.step(actions)[4]["robot_0"] for _ in range(steps)], env


@pytest.mark.parametrize("shield", CENTRAL + ON_BOARD)
@pytest.mark.parametrize("dynamics", ["double_integrator", "single_integrator"])
@pytest.mark.parametrize(
    ("keys", "first", "second", "cause"),
    [({}, 1, -1, "link"), ({}, -1, 1, "robot"), (WALL, 1, 0, "obstacle"), ({}, 1, 1, "")],
)
def test_every_shield_says_what_holds_a_robot(shield, dynamics, keys, first, second, cause):
    infos = reports(pair(dynamics=dynamics, **keys), shield, first, second, 130)[0]
    assert not any(info["stalled"] for info in infos[:29])
    assert {info["held_by"] for info in infos} == {"", cause}
    assert all(info["stalled"] == bool(info["held_by"]) for info in infos)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"barriers": [Ceiling]}, "barrier"),
        (WALL | {"room_to_stop": True}, "obstacle"),
        (WALL | {"disturbance": 0.05}, "obstacle"),
    ],
)
def test_with_other_limits(keys, cause):
    assert reports(pair(**keys), "minimal", 1, 0)[0][-1]["held_by"] == cause


@pytest.mark.parametrize("shield", ["certified", "paper", "connectivity"])
@pytest.mark.slow
def test_smooth_barriers_on_the_graph_count_as_links(shield):
    s = rse.load_scenario("spread", task="none", dt=0.02, max_steps=700)
    summary = evaluate("split", s, shield=shield, episodes=1).summary
    assert summary["held_by_link"] > summary["stalled"] / 2 > 0


def test_a_robot_that_asks_for_nothing_is_not_stalled_and_a_reset_forgets():
    infos, env = reports(pair(**WALL), "minimal", 1, 0)
    world, corners = env.unwrapped.simulator.world, np.array([[-2.0, -2], [2, 2]])
    assert (infos[-1]["stalled"], world.held_by[0, 1]) == (True, 0)
    marked = scene(world, 0, "", corners)
    world.held_by[:] = 0
    assert (marked != scene(world, 0, "", corners)).any()
    env.reset(seed=0)
    assert not env.step(dict.fromkeys(env.agents, np.array([0, 1])))[4]["robot_0"]["stalled"]


def test_batches_and_summaries_count_stalls():
    s = pair(**WALL)
    env = numeric_infos(gym.make_vec("RobustSwarm/Custom-v0", 2, scenario=s, shield="minimal"))
    env.reset(seed=0)
    for _ in range(60):
        info = env.step(np.array([[0, 1, 0, 0], [0, 0, 0, 0]]))[4]
    assert (info["stalled"].tolist(), info["held_by"].tolist()) == ([1, 0], [[3, 0], [0, 0]])
    summary = evaluate("split", pair(), shield="minimal", episodes=1).summary
    assert 0.5 < summary["stalled"] == summary["held_by_link"] < 0.9
    assert cell(summary, "stalled").endswith("% (link)")


def test_real_robots_are_told_too():
    s, p, up = pair(), np.array(PAIR["positions"], float), [0, 2]
    alone, sensing = RobotPilot(s, 1, p[1]), RobotShield(s, 1)
    central, measured = Pilot(make_shield("minimal", pair(**WALL)), p), p
    for k in range(60):
        own, result = alone(p[1], up, now=k * s.dt), sensing(p[1], [0, 0], up, {0: (p[0], [0, 0])})
        setpoint = central(measured, [up, [0, 0]])
        measured = setpoint.at(s.dt)[0]
    assert (own.held_by, result.held_by) == ("silent peer", "silent peer")
    assert setpoint.held_by == ("obstacle", "")
