import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.network.strategies import Lurking
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.evaluation.recording import record


def test_splitting_pulls_the_two_sides_of_a_swarm_apart():
    s = rse.load_scenario("escort", attack="splitting", consensus="average", max_steps=5)
    world = record("surround", s, "minimal").worlds[-1]
    honest = ~world.is_malicious & ~world.is_leader
    for axis in (0, 1):
        places, values = world.positions[0, honest, axis], world.values[0, honest, axis]
        assert np.corrcoef(places, values)[0, 1] > 0.4


def test_lurking_is_silent_only_while_a_hearer_needs_it():
    def is_silent(last):
        places = [[0, 0], [0, 1], [1, 0], [1, 1], [2, 0.5], last]
        env = rse.parallel_env({"positions": places, "leaders": 4, "malicious": [4]})
        env.reset(seed=0)
        return Lurking().silence(env.simulator.world)[0, 4]

    assert (is_silent([2, 1.5]), is_silent([3.5, 0.5])) == (False, True)


def test_lurking_tells_the_truth_and_goes_to_the_follower_with_the_fewest_links():
    places = [[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 2], [0.5, -1], [3.5, 0.5]]
    env = rse.parallel_env({"positions": places, "leaders": 4, "malicious": [4]}, attack="lurking")
    env.reset(seed=0)
    for _ in range(round(6 / env.scenario.dt)):
        env.step({name: [0, 0] for name in env.agents})
    world = env.simulator.world
    assert np.linalg.norm(env.positions[4] - env.positions[6]) < 1
    assert world.values[0, 5] == pytest.approx(world.reference[0], abs=0.01)


@pytest.mark.slow
def test_gathering_makes_more_of_too_many_liars_than_a_lie_alone():
    def watched(attack):
        s = rse.load_scenario("escort", attack=attack, malicious=2)
        return evaluate("pretrained", s, episodes=8, workers=1).summary["watched"]

    assert watched("gathering") < watched("decoy") - 0.05
