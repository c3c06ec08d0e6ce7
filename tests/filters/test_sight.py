import gymnasium as gym
import judge
import numpy as np
import pytest
import stress

import robust_swarm_env as rse
from robust_swarm_env._support.jit import kernel
from robust_swarm_env.filters import ShieldWrapper, UnsafeStartError, make_shield
from robust_swarm_env.network.graph import true_links
from robust_swarm_env.network.links import LinkHull, parting_plane
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.world.obstacle_index import index_obstacles

WALL = {"walls": [{"start": [1, -1], "end": [1, 1]}], "leaders": 1, "max_malicious": 0}


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_no_stress_policy_breaks_a_line_of_sight(seed):
    s = stress.walled_scenario(seed, max_steps=80)
    if seed % 4 == 3:
        s = rse.load_scenario(s, disturbance=0.05 * s.max_control)
    shield = ("certified", "minimal", "fixed-topology")[seed // 6]
    counts = stress.episode(s, shield, stress.POLICIES[seed % 6], seed)
    assert counts["unsafe"] == counts["costly"] == 0
    assert counts["passed"] + counts["corrected"] == 80


def test_a_shield_that_is_not_told_loses_links_or_is_refused():
    assert any(stress.blind_episode(stress.walled_scenario(k), "flee", k) for k in range(3))
    blind = make_shield("minimal", rse.load_scenario("rooms", line_of_sight=False))
    with pytest.raises(ValueError, match="made for line_of_sight = False"):
        gym.make("RobustSwarm/Rooms-v0", shield=blind)
    for name in ("paper", "connectivity"):
        with pytest.raises(ValueError, match="line_of_sight: the"):
            make_shield(name, "rooms")


@pytest.mark.parametrize("seed", range(6))
def test_links_and_the_monitor_agree_with_the_judge(seed):
    s = stress.walled_scenario(seed, saturate=True, max_steps=40)
    p = np.random.default_rng(seed).uniform(-2.4, 2.4, (60, s.dimensions))
    p = p[[judge.clearance(point, s) > 0 for point in p]]
    links = true_links(s, p, index_obstacles(obstacle_table(s))).toarray() > 0
    assert np.array_equal(links, judge.true_links(p, s))
    assert links.sum() < (judge.distances(p) < s.comm_range).sum() - len(p)
    counts = stress.episode(s, "none", "flee", seed)
    assert 0 <= counts["costly"] - counts["unsafe"] <= 1 < counts["unsafe"]


def test_a_wall_blocks_consensus_sensing_and_the_start(open_field):
    def run(sight):
        env = rse.parallel_env(open_field, positions=[[0, 0], [2, 0]], line_of_sight=sight, **WALL)
        env.reset(seed=0)
        for _ in range(100):
            seen, *_, infos = env.step(dict.fromkeys(env.agents, (0, 0)))
        return (
            seen["robot_1"][8:14].any(),
            infos["robot_1"]["consensus_error"] < 1e-3,
            infos["robot_1"]["cost"],
        )

    assert (run(False), run(True)) == ((True, True, 0), (False, False, 1))
    env = rse.parallel_env(open_field, positions=[[0, 0], [2, 0]], line_of_sight=True, **WALL)
    with pytest.raises(UnsafeStartError, match="obstacles block links"):
        ShieldWrapper(env, "minimal").reset()


def test_a_post_that_crosses_a_link_within_a_step_counts(open_field):
    post = {"obstacles": [{"center": [1, 0.0777], "radius": 1e-5}], "walls": []}
    env = rse.parallel_env(
        open_field, positions=[[0, 0], [2, 0]], line_of_sight=True, **WALL | post
    )
    env.reset(options={"velocities": [[0, 1.5]] * 2})
    costs = [env.step(dict.fromkeys(env.agents, (0, 0)))[4]["robot_0"]["cost"] for _ in range(2)]
    assert costs == [1, 0]


def test_a_ball_under_the_middle_of_a_hull_is_parted_by_its_face():
    hull = LinkHull((-1.0, -1.0, 0.3), (1.0, -1.2, 0.3), (-1.0, 1.0, 0.3), (1.5, 0.8, 0.3))
    ball = np.array([[0.1, -0.6, 0, 0.1, -0.6, 0, 1, 1, 1, 0.25]])
    normal, gap = kernel(lambda h, table: parting_plane(h, table, 0, 9.0))(hull, ball)
    assert [*normal, gap] == pytest.approx([0, 0, 1, 0.05])
