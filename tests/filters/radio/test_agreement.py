"""Consensus between real pilots."""

import numpy as np
import pytest
from radio_flights import Air, Fault, Flight, heading_for

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot

START = np.array([[x, y] for y in (-0.4, 0.4) for x in (-1.2, -0.4, 0.4, 1.2)])
S = rse.load_scenario("crazyflie", positions=START, malicious=[], obstacles=[], walls=[])
BOUNDS = rse.load_scenario(S, consensus="bounds", task="none")


def stand(pilots, steps, first=0, air=()):
    for k in range(first, first + steps):
        air = [x(START[i], [0, 0], air, now=k / 10).beacon for i, x in enumerate(pilots)]
    return air


def world_of(pilot):
    return pilot.twins.world


@pytest.mark.parametrize("rule", ["wmsr", "bounds"])
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_leaders_take_the_next_goal_together(rule, seed):
    """The last robot to arrive goes unheard for 2 s, so it alone sees all at the goal."""
    s = rse.load_scenario(S, task="relay", relay_goals=2, consensus=rule, arena=7.0)
    pilots = [RobotPilot(s, i, START[i], run=seed) for i in range(8)]
    p, v, air, last, until = START.copy(), 0 * START, {}, None, -1
    for k in range(400):
        goals = np.array([(2 * pilot.value - 1) * s.arena for pilot in pilots])
        wanted = (goals - p) / np.maximum(abs(goals - p).max(1, keepdims=True), 1)
        away = np.linalg.norm(p - goals[0], axis=1)
        if last is None and k > 10 and (away < s.goal_radius).sum() == 7:
            last, until = away.argmax(), k + 20
        inbox = [beacon for j, beacon in air.items() if not (j == last and k < until)]
        for i, pilot in enumerate(pilots):
            setpoint = pilot(p[i], 1.8 * (wanted[i] - v[i]), inbox, now=k / 10)
            (p[i], v[i], _), air[i] = setpoint.at(0.1), setpoint.beacon
        if all(pilot.done for pilot in pilots):
            break
    assert (last is not None, all(pilot.done for pilot in pilots)) == (True, True)


@pytest.mark.parametrize(
    ("air", "fault"),
    [
        (Air(0.3, 0.4), Fault("lie", (6,), 0.5)),
        (Air(0.1, 0.1, blackout=(2, 3.5)), Fault("restart", (1,), 4.0)),
    ],
)
def test_intervals_hold_a_moving_target_over_a_bad_radio(air, fault):
    s, widths = rse.load_scenario(BOUNDS, task="escort"), []

    def watch(flight, i, now):
        pilot = flight.pilots[i]
        if pilot.twins and not (fault.kind == "lie" and i in fault.robots):
            (low, high), truth = pilot.bounds, world_of(pilot).reference[0]
            assert ((low <= truth) & (truth <= high)).all()
            widths.append((high - low).max() * 2 * s.arena)
        return heading_for(flight, i, np.zeros(2))

    Flight(s, START, air, fault).fly(9, watch)
    assert len(widths) > 400
    assert np.median(widths[-40:]) < 2.5


def test_a_user_s_values_spread_exactly_and_survive_a_restart():
    pilots = [RobotPilot(BOUNDS, i, START[i]) for i in range(8)]
    for pilot in pilots[:4]:
        pilot.value = 0.1
    air = stand(pilots, 20)
    assert {(x.value.item(), x.epoch, *x.bounds.ravel()) for x in pilots} == {(0.1, 1, 0.1, 0.1)}
    pilots[0] = RobotPilot(BOUNDS, 0, START[0])
    for pilot in pilots[:4]:
        pilot.set_value(0.7, epoch=5)
    stand(pilots, 20, 20, air)
    assert {(x.value.item(), x.epoch) for x in pilots} == {(0.7, 5)}
    with pytest.raises(ValueError, match="epoch: must be at least 5"):
        pilots[0].set_value(0.2, epoch=4)
    with pytest.warns(UserWarning, match="set_value"):
        pilots[0].value = 0.2


def test_search_in_3_d_fits_a_beacon_and_numbers_its_recall():
    start = np.c_[START, np.ones(8)]
    s = rse.load_scenario(BOUNDS, positions=start, goal=None, task="search", search_time=1.0)
    pilots, air = [RobotPilot(s, i, start[i], key="secret") for i in range(8)], []
    for k in range(30):
        air = [x(start[i], [0] * 3, air, now=k / 10).beacon for i, x in enumerate(pilots)]
    assert {(*x.value, x.epoch) for x in pilots} == {(*pilots[0].value[:3], 1.0, 1)}


def test_pilots_of_both_versions_keep_each_other_safe():
    older = rse.load_scenario(BOUNDS, consensus="wmsr")
    pilots = [RobotPilot(older if i in (3, 7) else BOUNDS, i, START[i]) for i in range(8)]
    air = stand(pilots, 40)
    assert [beacon[0] for beacon in air] == [3, 3, 3, 2, 3, 3, 3, 2]
    assert not any(pilot.ignored for pilot in pilots)
    assert pilots[5].value == pilots[0].value == pytest.approx(pilots[7].value, abs=0.01)


def test_more_than_f_liars_in_all_get_a_warning():
    with pytest.warns(UserWarning, match="in the whole swarm"):
        RobotPilot(rse.load_scenario(S, malicious=[0, 7]), 1, START[1])


class Moving(rse.Task):
    """It numbers a jump of its own, so its epochs could clash with the user's."""

    reference_speed = 0.5

    def reset(self, world, index, rng):
        world.reference[index] = -1.0

    def reference_epoch(self, world):
        return 1


@pytest.mark.parametrize("rule", ["bounds", "signed"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:keys")
def test_a_set_value_keeps_its_time_and_epoch_through_gaps_joins_and_restarts(rule, seed):
    rng, s = np.random.default_rng(seed), rse.load_scenario(BOUNDS, task=Moving, consensus=rule)
    pilots, air = [RobotPilot(s, i, START[i]) for i in range(8)], {}
    off_until, restarts, is_numbered = rng.integers(0, 15, 8), rng.integers(8), seed % 2
    for k in range(150):
        truth, inbox = 0.049 * k, list(air.values())
        if k == 60:
            pilots[restarts] = RobotPilot(s, restarts, START[restarts])
        for i, pilot in enumerate(pilots):
            if k < 120 and rng.random() < 0.03:
                off_until[i] = k + rng.integers(1, 8)
            if i < 4 and k > 20 and rng.random() < 0.7:
                pilot.set_value(
                    truth, 1 if is_numbered else None, k / 10 if k % 2 or 60 <= k < 70 else None
                )
            if k < off_until[i]:
                continue
            air[i] = pilot(START[i], [0, 0], inbox, now=k / 10).beacon
            if pilot.twins:
                (low,), (high,) = pilot.bounds
                assert low <= truth <= high or low <= -1 <= high
    assert [pilot.epoch for pilot in pilots] == [1] * 8
    assert max(abs(pilot.value.item() - truth) for pilot in pilots) < 0.7


def test_one_epoch_cannot_get_two_values():
    pilot = RobotPilot(BOUNDS, 0, START[0])
    pilot.set_value(0.2, epoch=3)
    with pytest.raises(ValueError, match="epoch: 3 has another value"):
        pilot.set_value(0.6, epoch=3)
    assert pilot.value == 0.2


def test_a_value_from_the_future_is_not_used():
    pilot = RobotPilot(rse.load_scenario(BOUNDS, task=Moving), 0, START[0])
    pilot.set_value(0.2, now=0.0)
    pilot.set_value(0.3, now=1e9)
    with pytest.warns(UserWarning, match="use one clock"):
        pilot(START[0], [0, 0], now=0.1)
    assert pilot._mission.agreement.given.value == 0.2
