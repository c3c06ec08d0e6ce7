import math

import pytest
import radio_check as check
import radio_progress as progress

from robust_swarm_env.filters import RobotPilot


@pytest.mark.slow
def test_a_pair_always_shares_a_plane_and_the_ball_that_it_counts():
    for chain in (check.APART, check.LINKED):
        states, broken = check.check_pair(chain, 6 - chain)
        assert (states > 10_000, broken) == (True, None)


def test_four_robots_agree_on_whom_to_drop():
    states, broken = check.check_dropping()
    assert (states > 100, broken) == (True, None)
    assert check.check_dropping(3) == (1, None)


@pytest.mark.parametrize("rule", check.CONTRACT_RULES)
@pytest.mark.slow
def test_each_rule_of_the_contracts_is_needed(rule):
    chain, *cut = check.CONTRACT_RULES[rule]
    assert check.check_pair(chain, 6, cut=cut)[1]


@pytest.mark.parametrize("rule", check.DROPPING_RULES)
def test_each_rule_of_dropping_is_needed(rule):
    robots, *cut = check.DROPPING_RULES[rule]
    assert check.check_dropping(robots, cut)[1]


def test_a_good_radio_gets_a_pair_moving_from_every_state():
    assert check.check_pair(check.LINKED, 4, progress=True)[1] is None
    jammed = ("if is_taken and", "if False and", "if obeys[APART] and", "if False and")
    assert "moving" in check.check_pair(check.LINKED, 4, cut=jammed, progress=True)[1]


def test_no_outage_spoils_a_later_vote():
    assert check.check_progress() == (160, None)
    robots, liars, *cut = check.PROGRESS_RULES["a list lasts"]
    assert check.check_progress(robots, liars, cut)[1]


@pytest.mark.slow
def test_after_a_sample_of_all_small_mishaps_the_rest_move():
    found = {progress.outcome(mishap) for mishap in progress.all_mishaps()[::331]}
    assert found == {"all move", "the rest move"}


def test_that_check_fails_where_no_one_is_ever_dropped(monkeypatch):
    s = progress.swarm(0)[0]
    patient = [RobotPilot(s, i, p, lease=math.inf) for i, p in enumerate(s.positions)]
    monkeypatch.setattr(progress, "swarm", lambda _: (s, patient))
    assert progress.outcome(progress.all_mishaps()[0]) == "stuck"
