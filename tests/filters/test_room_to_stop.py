import judge
import numpy as np
import pytest
import shapely
import stress

import robust_swarm_env as rse
from robust_swarm_env._support.jit import interpreted, kernel
from robust_swarm_env._support.vectors import between_segments
from robust_swarm_env.filters import ShieldWrapper, make_shield


def test_the_distance_of_two_segments():
    nearest, t = kernel(interpreted(between_segments)), np.linspace(0, 1, 200)[:, None]
    for a, b, c, d in np.random.default_rng(0).normal(size=(100, 4, 3)):
        sampled = np.linalg.norm((a + t * (b - a))[:, None] - (c + t * (d - c)), axis=2).min()
        assert -1e-12 <= sampled - np.linalg.norm(nearest(*map(tuple, (a, b, c, d)))) < 0.02
        flat = shapely.LineString([a[:2], b[:2]]).distance(shapely.LineString([c[:2], d[:2]]))
        found = nearest(*((x[0], x[1], 0.0) for x in (a, b, c, d)))
        assert np.linalg.norm(found) == pytest.approx(flat, abs=1e-9)


def closest_to_a_place_passed(s, shield, policy):
    """How near a robot comes, in a step, to any place that another has in that step."""
    env, least = ShieldWrapper(rse.parallel_env(s), shield), np.inf
    act, (observations, _) = stress.scripted_policy(policy, env), env.reset(seed=0)
    while env.agents:
        p, v = env.unwrapped.positions, env.unwrapped.velocities
        observations, _, _, _, infos = env.step(act(observations))
        assert infos["robot_0"]["status"] in ("passed", "corrected", "joining")
        assert not judge.violations(s, (p, v), (env.unwrapped.positions, env.unwrapped.velocities))
        apart = np.linalg.norm(env.unwrapped.positions[:, None] - p, axis=2)
        least = min(least, apart[~np.eye(s.robots, dtype=bool)].min())
    return least


@pytest.mark.parametrize("shield", ["minimal", "certified", "local"])
@pytest.mark.parametrize("seed", range(6))
def test_any_robot_may_stop_dead(shield, seed):
    s = stress.local_scenario(
        seed, room_to_stop=True, max_steps=60, leaders=6, robots=12, malicious=[]
    )
    assert closest_to_a_place_passed(s, shield, stress.POLICIES[seed]) >= s.robot_distance


def test_without_it_robots_follow_more_closely():
    s = rse.load_scenario("corridor")
    assert closest_to_a_place_passed(s, "minimal", "full-speed") < s.robot_distance


def test_a_shield_without_it_is_refused():
    s = rse.load_scenario("corridor", room_to_stop=True)
    with pytest.raises(ValueError, match="made for room_to_stop = False"):
        ShieldWrapper(rse.parallel_env(s), make_shield("minimal", "corridor"))
    with pytest.raises(ValueError, match="room_to_stop: the 'paper' shield"):
        make_shield("paper", s)
