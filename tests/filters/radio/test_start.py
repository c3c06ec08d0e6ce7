"""The start from which pilots draw the task, when one of them lies about its own."""

import numpy as np
import pytest
from radio_flights import start_of

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot
from robust_swarm_env.filters.radio.beacon import LATTICE, long_wire_of, wire_of

START = np.array([[x, y] for y in (-0.4, 0.4) for x in (-1.2, -0.4, 0.4, 1.2)])
KEYS = {"robots": 8, "malicious": []}
GIVEN = rse.load_scenario({"positions": START, "leaders": 4, "max_malicious": 1, **KEYS})


def begun(s, start, claims=(), steps=14):
    """In its first beacon, robot 7 tells each robot in turn one of the places in ``claims``."""
    pilots, air = [RobotPilot(s, i, start[i], run=1) for i in range(8)], []
    wire = (long_wire_of if s.consensus == "bounds" else wire_of)(None)
    for k in range(steps):
        inboxes = [list(air) for _ in pilots]
        for i, inbox in enumerate(inboxes[: 7 if k == 1 and claims else 0]):
            record = wire.read(air[7:])[0].copy()
            record["anchor"][0, :2] = np.multiply(claims[i % len(claims)], LATTICE / s.comm_range)
            inbox[7] = wire.pack(record)
        air = [x(start[i], [0, 0], inboxes[i], now=k / 10).beacon for i, x in enumerate(pilots)]
    return pilots, air


def goals_of(pilots):
    """Return where the leaders head, and where the route of each ends."""
    worlds = [pilot.twins.world for pilot in pilots[:4]]
    routes = [x.task.routes[0][-1] for x in worlds if hasattr(x.task, "routes")]
    return np.array([world.goals[0, i] for i, world in enumerate(worlds)] + routes)


@pytest.mark.parametrize(
    ("source", "keys"),
    [
        (GIVEN, {"task": "search", "search_time": 0.5}),
        (GIVEN, {"task": "search", "search_time": 0.5, "consensus": "bounds"}),
        (GIVEN, {"task": "navigate"}),
        ("relay", KEYS),
        ("rooms", KEYS),
        ("escort", KEYS | {"consensus": "wmsr"}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_false_start_changes_no_goal(source, keys):
    s = rse.load_scenario(source, **keys)
    start = start_of(s, seed=5)
    claims = [[-400, 0], start[7] + 0.2, [0, 2.5], start.mean(axis=0)]
    assert (goals_of(begun(s, start)[0]) == goals_of(begun(s, start, claims)[0])).all()


def test_elsewhere_the_task_is_drawn_around_the_robots_with_a_warning():
    s, start = rse.load_scenario(GIVEN, task="search", search_time=0.5, arena=3.0), START + 40
    with pytest.warns(UserWarning, match="a liar can change the goals; set positions"):
        true, led = (goals_of(begun(s, start, claims)[0]) for claims in ((), [[-400, 40]]))
    assert np.abs(true - 40).max() < s.arena
    # The swarm's width and the range, over the number of robots.
    assert np.abs(led - true).max() <= 5.401 / 8


@pytest.mark.filterwarnings("ignore:the robots do not stand")
def test_a_start_in_an_obstacle_raises_no_error():
    pillar = {"corners": [[9.75, -0.2], [10.25, -0.2], [10.25, 0.2], [9.75, 0.2]]}
    s = rse.load_scenario(GIVEN, task="travel", goal=[20, 0], obstacles=[pillar])
    pilots, _ = begun(s, START * [1, 2] + [10, 0], [[10, 0]])
    assert np.linalg.norm(goals_of(pilots)[4:] - [20, 0], axis=1).max() < s.goal_radius


@pytest.mark.parametrize("name", ["relay", "rooms"])
def test_a_robot_that_restarts_on_the_way_draws_the_same_goal(name):
    s = rse.load_scenario(name, line_of_sight=False, **KEYS)
    p = start_of(s, seed=5)
    pilots, air = begun(s, p)
    before = pilots[0].twins.world.reference.copy(), goals_of(pilots)[4:]
    for k in range(14, 70):
        if k == 55:
            pilots[0] = RobotPilot(s, 0, p[0], run=1)
        push = [2.0 * (k < 40), 0]
        setpoints = [x(p[i], push, air, now=k / 10) for i, x in enumerate(pilots)]
        p, air = np.array([x.at(0.1)[0] for x in setpoints]), [x.beacon for x in setpoints]
    assert (p - start_of(s, seed=5))[:, 0].mean() > 1
    assert (pilots[0].twins.world.reference == before[0]).all()
    assert (goals_of(pilots)[4:] == before[1]).all()
