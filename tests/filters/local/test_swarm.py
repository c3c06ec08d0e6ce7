import warnings

import gymnasium as gym
import numpy as np
import protocol_check
import pytest
import qpsolvers
import stress

import robust_swarm_env as rse
from robust_swarm_env._support.jit import kernel
from robust_swarm_env.filters import ShieldWrapper, make_shield
from robust_swarm_env.filters.local.shares import CONSTRAINT
from robust_swarm_env.filters.onboard.projection import project
from robust_swarm_env.train import evaluate

OPEN = {"obstacles": [], "walls": [], "exit_y": 12, "goal": [0, 20]}


@pytest.mark.parametrize("case", stress.LOCAL_CASES)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_no_stress_breaks_a_limit_among_the_honest(case, seed):
    s = stress.local_scenario(seed + 6 * stress.LOCAL_CASES.index(case), case, max_steps=80)
    counts = stress.episode(
        s, make_shield("local", s, rounds=seed % 4), stress.POLICIES[seed], seed
    )
    assert counts["unsafe"] == counts["costly"] == counts["fallback"] == 0
    # A false gift is believed while its giver still moves away.
    may_touch = case in ("flee", "ram") or (case == "stop and lie" and seed % 4)
    assert may_touch or counts["contact"] == counts["recovering"] == 0


def test_a_stopped_robot_is_never_hit_and_is_left_behind_after_its_lease():
    s = rse.load_scenario("corridor", hostile_motion="stop", hostile_after=1, **OPEN)

    def run(shield):
        return evaluate("sidestep", s, shield=shield, episodes=10).summary

    local, forever = run("local"), run(make_shield("local", s, lease=np.inf))
    assert (local["success"], local["unsafe"], local["hostile_contact"]) == (1, 0, 0)
    assert forever["success"] < 0.5
    with pytest.warns(UserWarning, match="promises nothing"):
        assert stress.episode(s, "certified", "ram")["contact"] > 0


def test_a_robot_that_stands_and_lies_is_not_hit():
    env = ShieldWrapper(rse.parallel_env("corridor", hostile_obeys=False, **OPEN), "local")
    env.reset(seed=0)
    for _ in range(80):
        actions = dict(
            zip(env.agents, env.positions[7] - env.positions - env.velocities / 3, strict=True)
        )
        infos = env.step(actions)[4].values()
        assert not any(info["hostile_contact"] or info["cost"] for info in infos)
    assert np.sort(np.linalg.norm(env.positions - env.positions[7], axis=1))[1] < 0.31


def test_followers_brake_until_they_have_parents_and_nobody_leaves_them():
    with pytest.warns(UserWarning, match="lengthen it"):
        env = gym.make("RobustSwarm/Corridor-v0", shield="local", message_loss=1.0, **OPEN)
    env.reset(seed=0)
    start = env.unwrapped.positions
    for _ in range(30):
        info = env.step(np.ones(30))[4]
        assert (info["status"], info["cost"]) == ("joining", 0)
    assert np.array_equal(env.unwrapped.positions[4:], start[4:])
    assert info["consensus_error"] > 0.3


def test_a_world_in_a_batch_is_that_world_alone():
    keys = {"shield": "local", "message_loss": 0.3, "max_steps": 9}
    batch, alone = (
        gym.make_vec("RobustSwarm/Rooms-v0", 3, **keys),
        gym.make("RobustSwarm/Rooms-v0", **keys),
    )
    batch.reset(seed=0)
    alone.reset(seed=2)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (19, 3, 24))):
        expected = alone.reset()[0] if step == 9 else alone.step(actions[2])[0]
        assert np.array_equal(batch.step(actions)[0][2], expected)


def test_a_jammed_crowd_outgrows_the_first_tables(open_field):
    s = rse.load_scenario(open_field, robots=90, max_steps=40)
    counts = stress.episode(s, "local", "ram")
    assert counts["unsafe"] == counts["fallback"] == 0 < counts["corrected"]


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"comm_range": 1.7}, {}, "needs a range above 1.79 m"),
        ({"disturbance": 0.1}, {}, "takes no disturbance"),
        ({}, {"solver": "daqp"}, "takes no other solver"),
        ({}, {"rounds": 1.5}, "rounds must be"),
        ({}, {"lease": 0}, "lease must be"),
        ({"leaders": 12, "robustness": 12}, {}, "room for r up to 11"),
    ],
)
def test_what_it_cannot_honour_is_refused(keys, options, message):
    with pytest.raises(ValueError, match=message):
        make_shield("local", rse.load_scenario("corridor", **keys), **options)


@kernel
def solve(rows, target):
    return project(rows, target, 0.0)


@pytest.mark.parametrize("d", [2, 3])
def test_a_robot_s_projection_is_the_qp_s_solution(d):
    rng = np.random.default_rng(d)
    for _ in range(300):
        a, b, target = (
            rng.normal(size=(12, 3)),
            rng.random(12) * (rng.random(12) < 0.8),
            rng.normal(size=3),
        )
        a[:, d:] = target[d:] = 0
        rows = np.zeros(12, CONSTRAINT)
        rows["normal"], rows["bound"] = a, b
        w, holds = solve(rows, tuple(target))
        assert holds
        assert w == pytest.approx(
            qpsolvers.solve_qp(np.eye(3), -target, a, b, solver="daqp"), abs=1e-5
        )


@pytest.mark.slow
def test_the_protocol_survives_every_small_run_but_not_without_the_echo():
    assert protocol_check.check(3, delay=2).failure is None
    sound, hasty = (protocol_check.check(3, 2, 3, trusting) for trusting in (False, True))
    assert sound.failure is None
    assert sound.switches > 0
    assert hasty.failure is not None


def test_a_lease_that_loss_alone_would_outlast_gets_a_warning():
    s = rse.load_scenario("corridor", dt=0.2, message_loss=0.5)
    with warnings.catch_warnings(action="error"):
        make_shield("local", s)
        make_shield("local", rse.load_scenario(s, message_loss=1), lease=np.inf)
    with pytest.warns(UserWarning, match="unheard for its 15 steps"):
        make_shield("local", s, lease=3)


def test_too_few_leaders_to_join_get_a_warning():
    s = rse.load_scenario("corridor", leaders=3, malicious=[0], hostile_motion="stop")
    with pytest.warns(UserWarning, match="no follower can join"):
        make_shield("local", s)
