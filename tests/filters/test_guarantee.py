import gymnasium as gym
import judge
import numpy as np
import pytest
import soak
import stress
from hypothesis import given, settings
from hypothesis import strategies as st

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import ShieldWrapper, UnsafeStartError, make_shield
from robust_swarm_env.train import evaluate

GRID = np.array([[x, y] for y in (0.0, 1.0) for x in (0.0, 0.9, 1.8, 2.7)])[
    [1, 2, 5, 6, 0, 3, 4, 7]
]
seeds, policies = st.integers(10_000, 2**32), st.sampled_from(stress.POLICIES)


def assert_clean(counts):
    assert counts["unsafe"] == counts["costly"] == 0
    assert counts["passed"] + counts["corrected"] == counts["steps"] > 0


@settings(max_examples=60)
@given(seeds, policies, st.sampled_from(["certified", "minimal"]))
@pytest.mark.slow
def test_no_stress_policy_breaks_a_limit(seed, policy, shield):
    assert_clean(stress.episode(stress.random_scenario(seed), shield, policy, seed))


@settings(max_examples=24)
@given(seeds, policies)
@pytest.mark.slow
def test_no_disturbance_within_the_bound_breaks_a_limit(seed, policy):
    assert_clean(stress.episode(stress.disturbed_scenario(seed), "certified", policy, seed))


def test_a_disturbance_breaks_a_shield_that_was_not_told():
    s = rse.load_scenario("obstacles", disturbance=0.5, disturbance_kind="collide", max_steps=50)
    with pytest.warns(
        UserWarning, match="made for a disturbance of 0, but the environment has 0.5"
    ):
        assert stress.episode(s, make_shield("certified", s, disturbance=0), "ram")["collision"] > 0
    assert_clean(stress.episode(s, "certified", "ram"))


def test_a_bound_that_cannot_be_honoured_is_refused():
    with pytest.raises(ValueError, match=r"cannot be honoured; .* at most 2.64"):
        make_shield("certified", "corridor", disturbance=3)


@pytest.mark.parametrize("policy", stress.POLICIES)
def test_the_stress_policies_do_break_limits_without_a_shield(policy):
    assert stress.episode(rse.load_scenario("obstacles", max_steps=80), "none", policy)["unsafe"]


@pytest.mark.parametrize("dynamics", ["double_integrator", "single_integrator"])
def test_a_fixed_topology_also_holds(dynamics):
    s = rse.load_scenario("spread", dynamics=dynamics, max_steps=80)
    assert_clean(stress.episode(s, "fixed-topology", "flee"))


@pytest.mark.parametrize("dynamics", ["double_integrator", "single_integrator"])
def test_the_connectivity_shield_keeps_lambda_2_near_its_floor(dynamics):
    env = gym.make(
        "RobustSwarm/Corridor-v0",
        shield="connectivity",
        obstacles=[],
        walls=[],
        dynamics=dynamics,
        dt=0.025,
    )
    policy, (observation, _) = scripted_policy("flee", env), env.reset(seed=0)
    for _ in range(300):
        env.step(policy(observation))
    weights = 1 / (1 + np.exp(-6 * (3 - judge.distances(env.unwrapped.positions))))
    assert 3 < np.linalg.eigvalsh(np.diag(weights.sum(axis=1)) - weights)[1] < 5


def test_a_start_exactly_on_the_limit_is_kept(open_field):
    s = rse.load_scenario(
        open_field, positions=[[0.3 * x, 0.3 * y] for x in range(3) for y in range(3)]
    )
    assert stress.episode(s, "certified", "ram")["unsafe"] == 0


@pytest.mark.parametrize("name", ["certified", "minimal", "connectivity"])
def test_a_safe_action_passes_unchanged(open_field, name):
    desired = np.random.default_rng(0).uniform(-0.1, 0.1, (8, 2)) + np.array([2.0, -1.0])
    result = make_shield(name, open_field)(GRID * 0.8, 0 * GRID, desired)
    assert result.status == "passed"
    assert result.control == pytest.approx(desired, abs=1e-12)
    assert result.intervention == 0


@pytest.mark.parametrize(("name", "limit"), [("corridor", 13), ("obstacles", 13.5)])
def test_the_shield_does_not_stall(name, limit):
    published = rse.load_scenario(f"paper/{name}").positions
    scenario = rse.load_scenario(name, positions=published, ease_start=True)
    summary = evaluate("nominal", scenario, episodes=5).summary
    assert (summary["success"], summary["unsafe"]) == (1, 0)
    assert summary["time"] <= limit
    assert summary["consensus_error"] < 0.01


@pytest.mark.parametrize(
    ("robot", "position", "velocity", "cause"),
    [
        (5, [0.9, 0.1], [0, 0], "robots 0 and 5 are 0.100 m apart"),
        (5, [20, 0], [0, 0], "not strongly 3-robust: robot 5"),
        (5, [1.3, -1.5], [0, 0], r"robot 5 is inside obstacles\[0\]"),
        (5, [2.7, 0], [0, 2], "robot 5 is above max_speed"),
        (5, [2.3, 0], [-1.4, 0], "after braking, robots 1 and 5"),
    ],
)
def test_an_unsafe_start_is_refused_and_named(open_field, robot, position, velocity, cause):
    env = ShieldWrapper(
        rse.parallel_env(open_field, obstacles=[{"center": [1.3, -1.5], "radius": 0.5}])
    )
    p, v = GRID.copy(), 0 * GRID
    p[robot], v[robot] = position, velocity
    with pytest.raises(UnsafeStartError, match=cause):
        env.reset(options={"positions": p, "velocities": v})
    result = env.shield(p, v, np.ones((8, 2)))
    assert result.status == "recovering"
    assert np.abs(result.control).max() <= 5


@pytest.mark.parametrize("kind", ["collision", "obstacle", "robustness"])
def test_the_shield_steers_back(kind):
    steps = [stress.recovery_steps(stress.RECOVERY, kind, seed) for seed in range(4)]
    assert all(0 < count < 40 for count in steps)


@settings(max_examples=200)
@given(seeds, st.sampled_from([0.0, 0.01, 1.0, 1e6]), st.sampled_from([0.0, 1.0, 1e3]))
@pytest.mark.slow
def test_any_state_gets_a_finite_bounded_control(seed, spread, speed):
    p, v, u = np.random.default_rng(seed).normal(size=(3, 15, 2))
    result = make_shield("certified", "corridor")(spread * p, speed * v, 100 * u)
    assert np.abs(result.control).max() <= 5


@pytest.mark.parametrize(("offset", "excess"), [(5e6, 1.0), (0.0, 1.02)])
def test_the_tube_bears_map_coordinates_and_a_slight_excess(open_field, offset, excess):
    s = rse.load_scenario(open_field)
    shield, p, v = make_shield("certified", s, disturbance=0.5), GRID + offset, 0 * GRID
    for _ in range(200):
        desired = 5 * np.sign(p - p.mean(axis=0))
        result = shield(p, v, desired)
        a = result.control + excess * 0.1 * desired
        p, v = p + 0.1 * v + 0.005 * a, v + 0.1 * a
        assert judge.robust(p, s)
        assert excess > 1 or result.status == "corrected"


def test_a_start_below_the_floor_is_refused(open_field):
    p = np.hstack([GRID, np.zeros((8, 1))])
    with pytest.raises(UnsafeStartError, match="inside the floor"):
        ShieldWrapper(rse.parallel_env(open_field, positions=p, altitude=[0.5, 3])).reset()


def test_top_speed_as_float32_is_safe(open_field):
    env = ShieldWrapper(rse.parallel_env(open_field, max_speed=1.1))
    p, v = np.float32(GRID), np.tile(np.float32([0, 1.1]), (8, 1))
    assert env.shield(p, v, 0 * v).status == "passed"
    env.reset(options={"positions": p, "velocities": v})
    assert env.step(dict.fromkeys(env.agents, (0, 1)))[4]["robot_0"]["cost"] == 0
    assert env.shield(p, 1.00001 * v, 0 * v).status == "recovering"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shield", soak.SHIELDS)
@pytest.mark.slow
def test_a_short_soak(shield):
    totals = soak.soak(shield, 4800, worlds=2)
    assert totals["violations"] == 0
    assert totals["refused scenarios"] <= 2
    # The shield had work to do, and did not do it by stopping everyone.
    assert min(totals["moving"], totals["corrected"]) > 1000
