import pickle

import gymnasium as gym
import numpy as np
import pytest
import soak
import stress

import robust_swarm_env as rse
from robust_swarm_env.agents import make_sb3_env
from robust_swarm_env.agents.scripted import SCRIPTS
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.train import evaluate


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", stress.LOCAL_CASES)
def test_stress(case):
    moving = 0
    for seed in range(3):
        s = stress.local_scenario(seed, case, message_delay=0.1 * seed, max_steps=70)
        counts = stress.episode(s, "radio", stress.POLICIES[seed + 2], seed)
        assert counts["unsafe"] == 0
        moving += counts["moving"]
    assert moving > 20


def test_a_robot_ahead_gives_slack_to_two_that_are_wedged():
    keys = {"robots": 3, "leaders": 2, "robustness": 2, "max_malicious": 0, "malicious": []}
    keys |= {"start_region": [], "positions": [[-0.275, -0.58], [0.275, -0.58], [0, 2.15]]}
    discs = [{"center": [x, 0], "radius": 0.6} for x in (-0.875, 0.875)]
    s = rse.load_scenario("crazyflie", obstacles=discs, exit_y=1.0, **keys)
    summary = evaluate("full-speed", s, shield="radio", episodes=1).summary
    assert (summary["success"], summary["unsafe"]) == (1, 0)


def test_a_bad_radio_costs_time_and_nothing_else():
    clean, lossy, late = (
        evaluate("full-speed", s, shield="radio", episodes=3).summary
        for keys in ({}, {"message_loss": 0.4}, {"message_delay": 0.15})
        for s in [rse.load_scenario("corridor", obstacles=[], robots=8, **keys)]
    )
    assert clean["time"] + 0.5 < min(lossy["time"], late["time"])
    assert clean["unsafe"] == lossy["unsafe"] == late["unsafe"] == 0


def test_a_world_does_the_same_alone_in_a_batch_and_after_pickling():
    keys = {"shield": "radio", "message_loss": 0.3, "message_delay": 0.1}
    one = gym.make("RobustSwarm/Forest-v0", **keys)
    batch = gym.make_vec("RobustSwarm/Forest-v0", 4, **keys)
    one.reset(seed=3)
    batch.reset(seed=0)
    for step, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (40, 45))):
        one = pickle.loads(pickle.dumps(one)) if step == 20 else one
        assert (one.step(action)[0] == batch.step(np.tile(action, (4, 1)))[0][3]).all()
    assert np.abs(one.unwrapped.velocities).max() > 0.05


def test_sb3_steps_behind_it():
    env = make_sb3_env("corridor", worlds=2, shield="radio")
    env.reset()
    statuses = [env.step(np.ones((30, 2)))[3][0]["status"] for _ in range(12)]
    assert (statuses[0], statuses[-1]) == ("joining", "corrected")


def test_what_it_cannot_honour_is_refused():
    with pytest.raises(ValueError, match="takes no rounds"):
        make_shield("radio", "corridor", rounds=1)
    with pytest.raises(ValueError, match="takes no disturbance"):
        make_shield("radio", "corridor", disturbance=0.1)
    with pytest.raises(ValueError, match="use 'radio'"):
        make_shield("local", rse.load_scenario("corridor", message_delay=0.1))


@pytest.mark.filterwarnings("ignore")
def test_dropping_a_leader_that_flew_out_of_range_costs_the_rest_no_link():
    simulator = shielded_simulator(soak.scenario(29, "radio"), 8, "radio")
    simulator.reset(range(29 * 64, 29 * 64 + 8))
    for _ in range(200):
        assert not simulator.step(SCRIPTS[soak.POLICIES[29 % 7]](simulator.world)).cost.any()
    assert simulator.shield._memory.robots["dropped"].any()
