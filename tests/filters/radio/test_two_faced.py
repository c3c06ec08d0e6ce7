import numpy as np
import pytest
import radio_check
import two_faced
from radio_mishaps import swarm

from robust_swarm_env.filters import RobotPilot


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


def test_a_recording_of_an_earlier_boot_is_no_restart():
    s = swarm(1, is_least=True)
    p = np.array(s.positions)
    recording = RobotPilot(s, 2, p[2], boot=1)(p[2], [0, 0], now=0.0).beacon
    pilots = [RobotPilot(s, i, p[i], lease=1.0) for i in range(4)]
    air = {3: recording}
    for k in range(60):
        inboxes = [[x for j, x in air.items() if (i, j) != (3, 2)] for i in range(4)]
        air = {i: x(p[i], [0, 0], inboxes[i], now=k / 10).beacon for i, x in enumerate(pilots)}
    assert [pilot.dropped for pilot in pilots] == [[]] * 4
    assert (2, 3) in pilots[0].stalled_pairs
