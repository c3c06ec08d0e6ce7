"""Robots of several sizes, downwash, and movers, behind every shield with a guarantee."""

import gymnasium as gym
import judge
import numpy as np
import pytest
import radio_flights
import stress

import robust_swarm_env as rse
from robust_swarm_env.filters import Pilot, RobotPilot, RobotShield, ShieldWrapper, make_shield
from robust_swarm_env.train import evaluate, train

SHIELDS = ("minimal", "certified", "local", "radio")
WALKER = {"radius": 0.3, "speed": 1.0, "path": [[0, 5], [0, -5]]}


def crowd(positions, **keys):
    return rse.load_scenario(
        "random",
        positions=positions,
        leaders="all",
        malicious=[],
        max_malicious=0,
        **keys,
        task="none",
        goal=None,
        random_obstacles=0,
        walls=[],
    )


def pushed(s, shield, actions, steps=80):
    """Return the path under held actions, and the sums of some infos on the way."""
    env, costs, contacts = ShieldWrapper(rse.parallel_env(s), shield), 0, 0
    env.reset(seed=0)
    path = []
    for _ in range(steps):
        path.append(env.unwrapped.positions)
        info = env.step(dict(zip(env.agents, np.array(actions), strict=True)))[4]["robot_0"]
        costs, contacts = costs + info["cost"], contacts + info.get("mover_contact", 0)
    return np.array(path), costs, contacts


@pytest.mark.parametrize("shield", SHIELDS)
@pytest.mark.slow
def test_stress(shield):
    moving = 0
    for seed in range(1, 6):
        s = stress.furnished_scenario(seed, *stress.FEATURES[: 4 - seed % 2])
        counts = stress.episode(
            rse.load_scenario(s, max_steps=60), shield, stress.POLICIES[seed], seed
        )
        assert counts["unsafe"] == counts["costly"] == 0
        moving += counts["moving"]
    assert moving > 100


@pytest.mark.parametrize("feature", ["radii", "movers", "downwash"])
def test_with_no_shield_the_monitor_and_the_judge_find_the_same(feature):
    s = rse.load_scenario(stress.furnished_scenario(5, feature), saturate=True, max_steps=40)
    counts = stress.episode(s, "none", "ram")
    assert 0 < counts["unsafe"] <= counts["costly"] <= counts["unsafe"] + 1


@pytest.mark.parametrize("shield", SHIELDS)
def test_a_pair_keeps_the_sum_of_its_radii_and_no_more(shield):
    wall = {"obstacles": [{"center": [0, 2], "radius": 0.5}]}
    s = crowd([[-1, -1], [1, -1], [0, 0.5]], radii=[0.1, 0.4, 0.2], **wall)
    p, costs, _ = pushed(s, shield, [[1, 0], [-1, 0], [0, 1]])
    assert ((p[:, 1, 0] - p[:, 0, 0]).min(), p[-1, 2, 1], costs) == pytest.approx(
        (0.5, 1.3, 0), abs=0.003
    )


@pytest.mark.parametrize("shield", SHIELDS)
def test_downwash_counts_only_above_and_below(shield):
    s = crowd([[0, 0, 0], [0, 0, 1.5], [3, 0, 0], [4, 0, 0]], downwash=0.8, max_speed=1)
    actions = [[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0]]
    p, costs, _ = pushed(s, shield, actions, 30)
    above, beside = (p[:, 1, 2] - p[:, 0, 2]).min(), (p[:, 3, 0] - p[:, 2, 0]).min()
    assert (above, beside, costs) == pytest.approx((0.8, 0.3, 0), abs=0.005)


@pytest.mark.parametrize("dynamics", ["double_integrator", "single_integrator"])
@pytest.mark.parametrize("shield", SHIELDS)
def test_a_robot_steps_aside_or_is_at_rest_when_a_mover_comes(shield, dynamics):
    s = crowd([[0.05, 0], [9, 0]], movers=[WALKER], dynamics=dynamics)
    assert pushed(s, shield, [[0, 0]] * 2)[1:] == (0, 0)
    walls = [{"start": [x, -9], "end": [x, 9]} for x in (-0.3, 0.3)]
    narrow = rse.load_scenario(s, walls=walls)
    _, costs, contacts = pushed(narrow, shield, [[0, 1], [0, 0]])
    assert (costs, contacts > 3) == (0, True)
    assert pushed(narrow, "none", [[0, 1], [0, 0]])[1] > 0


def test_control_loops_pass_the_movers_that_they_sense():
    s, p, push = (
        crowd([[0, 0], [2, 0]], movers=[WALKER]),
        np.array([[0.0, 0], [2, 0]]),
        [[0, 5]] * 2,
    )
    shield = make_shield("minimal", s)
    loops = [
        lambda **k: shield(p, 0 * p, push, **k).control[0],
        lambda **k: RobotShield(s, 0)(p[0], [0, 0], push[0], {1: (p[1], [0, 0])}, **k).control,
        lambda **k: Pilot(shield, p)(p, push, **k).at(0)[2][0],
    ]
    for control in loops:
        assert control(movers=[{"center": [0, 0.45]}]) == pytest.approx([0, 0], abs=1e-6)
        assert control(movers=[]) == pytest.approx([0, 5])
        with pytest.raises(ValueError, match="pass those that are sensed"):
            control()
        with pytest.raises(ValueError, match=r"movers\[0\]: .*speed"):
            control(movers=[{"center": [0, 1], "speed": -1}])


def test_pilots_on_their_own_clocks_rest_for_a_mover(monkeypatch):
    s = crowd([[0, 0], [0.8, 0]], radii=[0.1, 0.3])
    call, places = RobotPilot.__call__, {}

    def sensing(pilot, *arguments, **keys):
        return call(pilot, *arguments, **keys | {"movers": places.get("now", [])})

    def policy(flight, i, now):
        places["now"] = [{"center": [0, 6 - now]}]
        return radio_flights.heading_for(flight, i, np.array([0.0, 1.0]))

    monkeypatch.setattr(RobotPilot, "__call__", sensing)
    flight = radio_flights.Flight(s, np.array(s.positions))
    path = flight.fly(8, policy)[:, 0]
    is_near = np.linalg.norm(path - np.c_[0 * flight.times, 6 - flight.times], axis=1) < 0.4
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) / flight.times[1]
    assert (is_near.any(), speeds.max() > 1) == (True, True)
    assert speeds[is_near[1:]].max() < 0.05


def test_movers_walk_to_and_fro_and_are_sensed():
    s = crowd([[1, 4], [9, 0]], movers=[WALKER | {"path": [[0, 5], [0, 4], [-1, 4]]}])
    env, plain = rse.parallel_env(s, observed_movers=2), rse.parallel_env(s, movers=[])
    seen, unseen = (each.reset(seed=0)[0]["robot_0"] for each in (env, plain))
    assert (seen[:54] != unseen).any()
    assert np.sign(seen[54:]).tolist() == [-1, 1, 0, -1, 1, 0, 0, 0, 0, 0]
    for step in range(1, 50):
        env.step(dict.fromkeys(env.agents, (0, 0)))
        assert env.movers[0, :2] == pytest.approx(judge.walked(s.movers[0], step * s.dt))


def test_random_movers_follow_the_seed_and_keep_out_of_obstacles():
    one = gym.make("RobustSwarm/Obstacles-v0", random_movers=5).unwrapped
    batch = gym.make_vec("RobustSwarm/Obstacles-v0", 3, random_movers=5).unwrapped
    one.reset(seed=2)
    batch.reset(seed=0)
    for _ in range(60):
        one.step(np.zeros(30))
        batch.step(np.zeros((3, 30)))
        assert judge.clearance(one.movers[:, :2], one.scenario) > 0.25
    assert (batch.movers[2] == one.movers).all()
    assert (batch.movers[1] != one.movers).any()


@pytest.mark.slow
def test_goals_keep_coming_until_each_robot_has_had_its_share():
    s = rse.load_scenario(
        "warehouse", goals_each=3, robots=4, radii=[0.2, 0.2, 0.3, 0.3], max_steps=1600
    )
    episodes = evaluate("guided", s, shield="local", episodes=4, workers=1).episodes
    assert all(e["success"] and e["arrived"] == 1 for e in episodes)
    assert [e["goals_an_hour"] * e["time"] / 3600 for e in episodes] == pytest.approx([12] * 4)
    assert evaluate("guided", s, shield="local", episodes=1).episodes[0] == pytest.approx(
        episodes[0]
    )


@pytest.mark.filterwarnings("ignore:obstacle_region")
def test_a_run_keeps_the_new_keys(tmp_path):
    s = rse.load_scenario("warehouse", max_steps=5, random_movers=1)
    run = train(s, tmp_path / "run", steps=1, worlds=1, validation_episodes=1, progress=False)
    assert rse.load_scenario(run / "scenario.toml") == s
    assert "goals_an_hour" in evaluate(run, shield="radio", episodes=1).summary


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radii": [0.1]}, "radii: has 1, but needs one a robot, 15"),
        ({"radii": [-1] * 15}, r"radii\[0\]"),
        ({"radii": [2] * 15}, "radii: each must be below"),
        ({"downwash": 0.5}, "downwash: needs a 3-D"),
        ({"movers": [{"path": []}]}, r"movers\[0\].path"),
        ({"movers": [WALKER | {"sped": 1}]}, "did you mean 'speed'"),
        ({"movers": [WALKER], "disturbance": 0.1}, "movers: do not go"),
        ({"goals_each": 2}, "goals_each: needs task"),
        ({"radii": [0.1] * 15}, "radii: the 'paper' shield"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        make_shield("paper", rse.load_scenario("corridor", **keys))


@pytest.mark.parametrize("steps", range(30, 60, 3))
def test_giving_way_ends_when_a_robot_is_told_to_leave(steps):
    env = ShieldWrapper(rse.parallel_env(crowd([[-1, 0], [1, 0]])), "radio")
    env.reset(seed=0)
    for way in [1] * steps + [-1]:
        infos = env.step({"robot_0": np.array([way, 0]), "robot_1": np.array([-way, 0])})[4]
    assert infos["robot_0"]["applied_action"][0] < 0 < infos["robot_1"]["applied_action"][0]
