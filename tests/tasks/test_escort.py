import gymnasium as gym
import numpy as np
import pytest
import shapely

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.filters import ShieldWrapper
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.evaluation.evaluating import Evaluation
from robust_swarm_env.train.evaluation.recording import record
from robust_swarm_env.train.reports.demo import typical_episode


def watched(policy="pretrained", shield="minimal", **keys):
    s = rse.load_scenario("escort", **keys)
    return evaluate(policy, s, shield=shield, episodes=8, workers=1).summary


def test_watched_is_the_share_of_the_true_disc_that_honest_robots_see():
    episode, shares = record("surround", rse.load_scenario("escort", max_steps=80), "minimal"), []
    centre = episode.worlds[0].goals[0, 9]
    for world in episode.worlds[1:]:
        disc = shapely.Point(centre + 24 * (world.reference[0] - 0.5)).buffer(7)
        views = shapely.multipoints(np.delete(world.positions[0], 7, axis=0)).buffer(1.4)
        shares.append((disc & views).area / disc.area)
    assert episode.steps[-1].metrics["watched"][0] == pytest.approx(np.mean(shares), abs=0.005)
    path = 24 * np.array([world.reference[0] for world in episode.worlds])
    assert np.median(np.linalg.norm(np.diff(path, axis=0), axis=1)) == pytest.approx(0.06)


@pytest.mark.slow
def test_the_shipped_policy_needs_both_the_shield_and_the_rule():
    both = watched()
    assert (both["watched"] > 0.71, both["unsafe"], both["crossed"]) == (True, 0, 0)
    for missing in (watched(shield="none"), watched(consensus="wmsr")):
        assert both["watched"] > 1.1 * missing["watched"]
    assert watched("surround")["watched"] > 0.72


def test_every_adapter_takes_the_task_s_own_shield():
    shields = [
        gym.make("RobustSwarm/Escort-v0").unwrapped.simulator.shield,
        gym.make_vec("RobustSwarm/Escort-v0", 2).unwrapped.simulator.shield,
        make_sb3_env("escort", 1).simulator.shield,
        ShieldWrapper(rse.parallel_env("escort")).shield,
        ShieldWrapper(rse.parallel_env("escort"), "certified").shield,
    ]
    assert [shield.settings.name for shield in shields] == ["minimal"] * 4 + ["certified"]


def test_walls_block_the_view_and_the_target_goes_round_them():
    walls = [{"start": [2.5, -9], "end": [2.5, 9]}]
    shut, free = (
        rse.parallel_env("escort", walls=x, task={"sight": 20.0}).simulator for x in (walls, [])
    )
    for simulator in (shut, free):
        simulator.reset([0])
    assert (shut.metrics()["watched"][0] < 0.85, free.metrics()["watched"][0]) == (True, 1)
    env = gym.make_vec("RobustSwarm/Custom-v0", 6, scenario="rooms", task="escort")
    env.reset(seed=0)
    simulator = env.unwrapped.simulator
    lines = shapely.multilinestrings(
        simulator.world.obstacles[0][:, [0, 1, 3, 4]].reshape(-1, 2, 2)
    )
    paths = shapely.linestrings(simulator.task._paths)
    assert (shapely.intersects(paths, lines).any(), shapely.length(paths).min() > 30) == (
        False,
        True,
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"start_region": [[-2, -2, 0.5], [2, 2, 2]], "dimensions": 3, "altitude": [0, 3]},
        {
            "dynamics": "single_integrator",
            "random_obstacles": 4,
            "obstacle_region": [[3, -6], [8, 6]],
        },
    ],
)
def test_it_works_in_other_worlds(keys):
    summary = watched("surround", max_steps=100, **keys)
    assert (summary["watched"] > 0.55, summary["unsafe"], summary["crossed"]) == (True, 0, 0)


def test_a_demo_shows_the_episode_nearest_both_medians():
    on, off = (
        Evaluation([{"seed": seed, "x": x} for seed, x in enumerate(xs)], [])
        for xs in ([1, 3, 2, 4, 5], [3, 1, 2, 5, 4])
    )
    assert typical_episode([on, off], "x") == 2
