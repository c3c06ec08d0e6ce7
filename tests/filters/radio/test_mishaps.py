import judge
import numpy as np
import pytest
import radio_mishaps as mishaps
from radio_flights import Air, Fault, Flight, heading_for

import robust_swarm_env as rse

SWARM = mishaps.swarm(1)


def fly(mishap, angle=0.0, loss=0.2, s=SWARM):
    heading = np.array([np.cos(angle), np.sin(angle)])
    outcome, pilots, path = mishaps.fly(s, mishap, heading, loss, np.random.default_rng(0))
    assert outcome == {"arrived": True, "unsafe": False}
    return {tuple(x.dropped) for i, x in enumerate(pilots) if i not in mishap}, path


@pytest.mark.parametrize("kind", ["dies", "crashes", "goes deaf", "reboots and dies"])
@pytest.mark.parametrize("after", [0, 20])
@pytest.mark.slow
def test_the_rest_go_on_without_a_robot(kind, after):
    assert fly({4: (kind, after, 10)})[0] == {(4,)}


@pytest.mark.parametrize("kind", ["reboots", "is unheard"])
@pytest.mark.parametrize("lasts", [10, 29, 31, 33, 36])
@pytest.mark.slow
def test_near_the_end_of_the_lease_all_drop_a_robot_or_none(kind, lasts):
    dropped, _ = fly({5: (kind, 20, lasts)})
    assert dropped in [{()}] + [{(5,)}] * (lasts > 10)


@pytest.mark.parametrize(("robot", "angle"), [(1, 6.092), (6, 2.3), (2, 5.2)])
def test_the_swarm_passes_a_box_that_is_wider_than_a_link(robot, angle):
    fly({robot: ("dies", 20, 0)}, angle, loss=0)


@pytest.mark.parametrize("dies_at", [0.05, 1.5])
def test_with_too_few_leaders_left_a_follower_still_joins_and_obeys_its_policy(dies_at):
    start = np.array([[0.0, 0.0], [0.8, 0.0], [1.6, 0.0], [0.8, 0.8]])
    s = rse.load_scenario({"positions": start, "leaders": 3, "max_malicious": 1})
    goals = start + np.array([[3, 0], [3, 0], [3, 0], [3, 1]])

    def policy(flight, i, now):
        return s.max_control * (goals[i] - flight.p[i] - flight.v[i]) * (now > 2)

    flight = Flight(s, start, Air(rough_clocks=False), Fault("stop", (0,), dies_at))
    assert np.abs(flight.fly(14, policy)[-1] - goals)[1:].max() < 0.1
    assert (flight.latest[3], flight.pilots[3].parents) == ("short", [1, 2])
    assert not flight.violations()


@pytest.mark.parametrize("seed", [4, 9])
@pytest.mark.slow
def test_the_swarm_gets_out_from_between_two_boxes(seed):
    assert mishaps.random_flight(seed, liars=2)[1] == {"arrived": True, "unsafe": False}


@pytest.mark.parametrize(
    ("dynamics", "heading"),
    [
        ("single_integrator", [1, 0]),
        ("double_integrator", [1, 0, 0]),
        ("double_integrator", [0, 0, 1]),
    ],
)
@pytest.mark.slow
def test_a_box_is_passed_with_either_dynamics_and_from_below(dynamics, heading):
    heading = np.array(heading, float)
    # Each robot of the first row has one of the second straight ahead.
    across = np.eye(len(heading))[1]
    start = np.array([0.8 * (k % 4 * across + k // 4 * heading) for k in range(8)])
    keys = {"dimensions": len(heading), "dynamics": dynamics, "positions": start.tolist()}
    s = rse.load_scenario({"leaders": 4, "max_malicious": 1, **keys})
    flight = Flight(s, start, Air(0.1), Fault("stop", (5,), 1.5))
    paths = flight.fly(16, lambda f, i, now: heading_for(f, i, heading))
    assert np.delete(paths[-1] - paths[-1, 5], 5, 0).dot(heading).min() > 3
    assert not flight.violations()


def test_a_robot_stays_at_a_goal_beside_a_box():
    start = np.array(SWARM.positions)
    goals = np.r_[start[:3] - [1, 0], start[3:4], start[4:7] - [1, 0], [[2.4, 1.1]]]

    def policy(flight, i, now):
        return 1.8 * ((goals[i] if now > 6 else start[i] + [0, i == 7]) - flight.p[i] - flight.v[i])

    flight = Flight(SWARM, start, Air(0.1), Fault("stop", (3,), 1.5))
    paths = flight.fly(35, policy)
    assert flight.pilots[0].dropped == [3]
    assert np.abs(paths[flight.times > 15] - goals).max() < 0.1


def test_a_robot_makes_room_for_one_that_restarts_too_near():
    s, p = mishaps.swarm(1), np.array(SWARM.positions, float)
    pilots, air = [mishaps.RobotPilot(s, i, p[i]) for i in range(8)], []
    for k in range(60):
        if k == 20:
            p[0] = p[1] - [0.45, 0]
            pilots[0] = mishaps.RobotPilot(s, 0, p[0])
        setpoints = [pilots[i](p[i], [0, 0], air, now=k / 10) for i in range(8)]
        p, air = np.array([x.at(0.1)[0] for x in setpoints]), [x.beacon for x in setpoints]
        has_room = judge.pair_room(p[None], s) >= 2 * s.tracking_error
        assert has_room or setpoints[0].status == "joining"
    assert (has_room, setpoints[0].status, pilots[1].dropped) == (True, "passed", [])
