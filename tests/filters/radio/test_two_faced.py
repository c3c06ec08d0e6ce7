import numpy as np
import pytest
import radio_check
import two_faced
from radio_mishaps import swarm


@pytest.mark.parametrize(("end", "arrives"), [(50, True), (1000, False)])
def test_a_robot_that_is_deaf_to_one_peer_cannot_get_it_dropped(end, arrives):
    faults = two_faced.Faults({7: {"deaf": {4}}}, 0, end)
    outcome = two_faced.fly(swarm(1), faults, np.array([1.0, 0.0]), np.random.default_rng(0))
    assert outcome == {
        "unsafe": False,
        "honest robot dropped": False,
        "arrived": arrives,
        "stalled, naming a faulty robot": not arrives,
    }


@pytest.mark.parametrize("kind", ["radio", "local"])
@pytest.mark.parametrize("liars", [1, 2])
@pytest.mark.slow
def test_no_mix_of_tricks_drops_an_honest_robot(liars, kind):
    for seed in range(4):
        outcome = two_faced.random_flight(seed, liars, kind)
        assert not outcome["unsafe"]
        assert not outcome["honest robot dropped"]


def test_on_every_run_of_a_small_case_no_honest_robot_is_listed():
    assert radio_check.check_two_faced()[1] is None
    assert radio_check.check_two_faced(cut=radio_check.ONLY_AFTER_A_RESTART)[1]
