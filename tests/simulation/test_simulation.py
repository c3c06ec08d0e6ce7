import subprocess
import sys

import judge
import numpy as np
import pytest
import stress

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import ShieldWrapper
from robust_swarm_env.train import evaluate
from robust_swarm_env.world.obstacles import obstacle_offsets


def pair(open_field, positions, velocities=None, **keys):
    keys = {"leaders": 1, "max_malicious": 0, "positions": positions} | keys
    env = rse.parallel_env(open_field, **keys)
    env.reset(seed=0, options={"velocities": velocities})
    return env


def step(env, action=(0, 0)):
    return env.step(dict.fromkeys(env.agents, action))


def test_a_held_input_is_integrated_exactly(open_field):
    env = pair(open_field, [[0, 0], [1, 0]], [[0.5, 0], [0.5, 0]])
    step(env, (0.2, -1))
    assert env.positions[0] == pytest.approx([0.05 + 0.005, -0.025])
    assert env.velocities[0] == pytest.approx([0.6, -0.5])
    for _ in range(60):
        step(env, (1, -1))
    assert env.velocities[0] == pytest.approx([1.5, -1.5])


def test_a_single_integrator_takes_a_velocity(open_field):
    env = pair(open_field, [[0, 0], [1, 0]], dynamics="single_integrator")
    step(env, (1, -0.5))
    assert env.positions[0] == pytest.approx([0.15, -0.075])


@pytest.mark.parametrize(
    ("kind", "positions", "velocities", "keys"),
    [
        ("collision", [[0, 0], [0.15, 0.28]], [[1.5, 0], [-1.5, 0]], {}),
        (
            "obstacle",
            [[-0.07, 0], [0, 1]],
            [[1.5, 0], [0, 0]],
            {"walls": [{"start": [0, -1], "end": [0, 0.5]}], "obstacle_clearance": 0.01},
        ),
    ],
)
def test_a_violation_between_two_safe_steps_counts(open_field, kind, positions, velocities, keys):
    env = pair(open_field, positions, velocities, **keys)
    info = step(env)[4]["robot_0"]
    for p in (np.array(positions), env.positions):
        assert not judge.violations(env.scenario, (p, 0 * p), (p, 0 * p))
    assert [name for name, broken in info["violations"].items() if broken] == [kind]
    assert info["cost"] == 1


def test_a_link_lost_between_two_safe_steps_counts(open_field):
    env = pair(open_field, [[0, 0], [2.999, 0]], [[0, 0], [0.25, 0]], end_on_violation=True)
    _, _, terminated, _, infos = env.step({"robot_0": [0, 0], "robot_1": [-1, 0]})
    assert env.positions[1, 0] == pytest.approx(2.999)
    assert infos["robot_0"]["violations"]["robustness"]
    assert all(terminated.values())


@pytest.mark.parametrize("seed", range(6))
def test_the_monitor_agrees_with_the_judge(seed):
    counts = stress.episode(
        stress.random_scenario(seed, saturate=True), "none", stress.POLICIES[seed]
    )
    assert counts["unsafe"] > 0
    assert abs(counts["costly"] - counts["unsafe"]) <= 1


def test_observations_do_not_reveal_the_liars():
    for name in ("corridor", "relay"):
        one, other = (rse.parallel_env(name, malicious=[i]).reset(seed=3)[0] for i in (0, 9))
        assert all(np.array_equal(one[agent], other[agent]) for agent in one)


@pytest.mark.processes
def test_a_robot_senses_only_what_is_near(open_field):
    def sensed(far, **keys):
        return step(pair(open_field, [[0, 0], [1, 0], far], **keys))[0]["robot_0"]

    assert np.array_equal(sensed([5, 5]), sensed([-7, 2]))
    assert not np.array_equal(sensed([5, 5]), sensed([0, 2]))
    # The first ray points along x, and has 1 m to the disc's clearance; the fourth points along y.
    scene = {"obstacles": [{"center": [1.6, 0], "radius": 0.5}]}
    scene["walls"] = [{"start": [-1, 0.6], "end": [1, 0.6]}]
    rays = sensed([5, 5], **scene)[-12:]
    assert rays[[0, 3, 6, 9]] == pytest.approx([1 / 6, 1.5 / 4, 0, 0])
    assert sensed([0, 2], observe_witness=True)[-3:] == pytest.approx([0, 2 / 3, 2 / 3])


@pytest.mark.parametrize("name", ["spread", "corridor", "obstacles", "relay", "forest"])
def test_sampled_starts_are_safe_and_seeded(name):
    env, starts = rse.parallel_env(name), []
    for seed in (*range(20), 0):
        env.reset(seed=seed)
        state = env.positions, env.velocities
        assert not judge.violations(env.scenario, state, state)
        starts.append(env.positions.tobytes())
    assert len(set(starts)) == 20


def test_a_layout_has_its_own_seed_and_wide_gaps():
    def start(seed, **options):
        env = rse.parallel_env("random")
        infos = env.reset(seed=seed, options=options)[1]
        return env.obstacles, env.positions, infos["robot_0"]["layout_seed"]

    table, p, layout_seed = start(0)
    assert not np.array_equal(table, start(1)[0])
    same_table, other_p, _ = start(1, layout_seed=layout_seed)
    assert np.array_equal(table, same_table)
    assert not np.array_equal(p, other_p)
    gaps = obstacle_offsets(table[2:, :2].copy(), table)[1] - table[2:, 9:]
    assert np.sort(gaps, axis=1)[:, 1].min() >= 0.5


@pytest.mark.parametrize("name", ["corridor", "obstacles"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_course_cannot_be_bypassed(name, side):
    s = rse.load_scenario(name)
    lane = np.linspace([-0.11, -1], [-0.11, 4], 200) + np.array([abs(s.walls[0].start[0]), 0])
    # The lane that hugs a side wall runs into a disc.
    assert judge.clearance(lane * [side, 1], rse.load_scenario(s, walls=[])) < 0.1


def test_hostile_robots_ignore_their_actions_and_are_filtered():
    env = ShieldWrapper(rse.parallel_env("corridor", hostile_motion="ram"))
    env.reset(seed=0)
    for _ in range(20):
        infos = env.step({a: np.zeros(2) for a in env.agents if a != "robot_7"})[4]
        assert infos["robot_7"]["cost"] == 0
    assert np.abs(infos["robot_7"]["proposed_action"]).max() > 0.1
    assert infos["robot_7"]["intervention"] > 0


def test_relay_followers_see_only_their_estimate():
    env = rse.parallel_env("relay", consensus_interval=1000)
    observations, _ = env.reset(seed=0)
    assert np.abs(observations["robot_0"][2:4]).max() > 0.5
    assert np.abs(observations["robot_8"][4:6]).max() < 1e-9


def test_a_liar_defeats_the_relay_only_under_plain_averaging():
    def success(consensus):
        scenario = rse.load_scenario("relay", consensus=consensus)
        return evaluate("full-speed", scenario, episodes=10).summary["success"]

    assert success("wmsr") == 1
    assert success("average") < 0.5


def test_a_task_with_a_wrong_shape_is_named(open_field):
    class Broken(rse.Task):
        def reward(self, world):
            return np.zeros(3)

    env = rse.parallel_env(open_field, task=Broken())
    policy, (observations, _) = scripted_policy("random", env), env.reset()
    with pytest.raises(ValueError, match=r"Broken.reward\(\) must have shape \(1, 8\)"):
        env.step(policy(observations))


@pytest.mark.processes
def test_the_layers_import_only_what_they_may():
    program = """
import sys, robust_swarm_env as rse
rse.parallel_env("corridor")
assert "robust_swarm_env.filters" not in sys.modules
import robust_swarm_env.filters
assert "robust_swarm_env.agents" not in sys.modules
import robust_swarm_env.agents
robust_swarm_env.agents.load_policy("corridor")
assert "torch" not in sys.modules and "robust_swarm_env.train" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_an_observation_with_no_size_gets_a_warning(open_field):
    class Unheard(rse.Task):
        def observe(self, world):
            return world.positions

    with pytest.warns(UserWarning, match="set its observation_size"):
        rse.parallel_env(open_field, task=Unheard)
