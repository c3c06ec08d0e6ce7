import zlib

import numpy as np
import pytest
import radio_flights
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_flights import Air, Fault, Flight, heading_for, start_of

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.filters import RobotPilot, UnsafeStartError
from robust_swarm_env.filters.radio.beacon import LATTICE, wire_of
from robust_swarm_env.world import guides

GRID = [[x, y] for y in (0.0, -0.9) for x in (-1.2, -0.4, 0.4, 1.2)]
OPEN = rse.load_scenario(
    "spread", positions=GRID, leaders=4, malicious=[], max_malicious=1, task="none"
)
START = np.array(GRID)


def north(flight, i, now):
    return heading_for(flight, i, np.array([0.0, 1.0]))


def on_board(name):
    policy = load_policy(name)
    return lambda f, i, now: f.s.max_control * policy.predict(f.pilots[i].observation())[0]


def beacon_of(index=0, s=OPEN, **options):
    return RobotPilot(s, index, START[index], **options)(START[index], [0, 0], now=0.0).beacon


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", radio_flights.CASES)
@pytest.mark.slow
def test_random_flights_are_safe(case):
    flights = [radio_flights.random_flight(case, seed) for seed in range(4)]
    assert [flight.violations() for flight in flights] == [set()] * 4
    assert any(np.abs(flight.paths[-1] - flight.start).max() > 0.3 for flight in flights)


def test_the_judge_of_those_flights_can_fail():
    flight = Flight(OPEN, START)
    flight.fly(1, north)
    flight.paths[-1, 7] = [9, 9]
    flight.paths[-1, 0] = flight.paths[-1, 1]
    assert flight.violations() == {"robustness", "collision"}


def test_in_a_blackout_all_stop_on_the_leash_and_drop_no_one():
    flight = Flight(OPEN, START, Air(blackout=(3, 12)))
    paths = flight.fly(11, north)
    assert set(flight.latest) == {"leashed"}
    assert np.abs(paths[-1] - paths[-100]).max() < 1e-3
    paths = flight.fly(18, north)
    assert (paths[-1] - paths[-100])[:, 1].min() > 1.5
    assert not flight.violations()
    assert not any(pilot.dropped for pilot in flight.pilots)


@pytest.mark.parametrize("kind", ["stop", "cut off", "restart"])
@pytest.mark.parametrize("robot", [1, 6])
@pytest.mark.slow
def test_in_the_open_the_rest_go_on(kind, robot):
    flight = Flight(OPEN, START, Air(0.1), Fault(kind, (robot,), 3.0))
    paths = flight.fly(20, north)
    assert np.delete(paths[-1] - paths[-100], robot, 0)[:, 1].min() > 1
    assert flight.pilots[0].dropped == ([] if kind == "restart" else [robot])
    assert not flight.violations()


@pytest.mark.parametrize("name", ["search", "relay", "corridor", "forest"])
@pytest.mark.slow
def test_a_trained_policy_does_its_task_on_board(name):
    shorter = {"relay": {"relay_goals": 2}, "search": {"search_time": 4}}.get(name, {})
    s = rse.load_scenario(name, robots=8, malicious=[], **shorter)
    flight = Flight(s, start_of(s), Air(0.1, 0.05))
    flight.fly(
        32, on_board({"search": "search-local", "corridor": "corridor-local"}.get(name, name))
    )
    assert all(pilot.done for pilot in flight.pilots)
    values = np.array([pilot.value for pilot in flight.pilots])
    assert np.ptp(values, axis=0).max() < 0.05
    assert not flight.violations()


def test_followers_learn_the_value_that_the_leaders_are_given():
    def setting(flight, i, now):
        if i < 4:
            flight.pilots[i].value = 0.9
        return np.zeros(2)

    flight = Flight(OPEN, START)
    flight.fly(12, setting)
    assert flight.pilots[7].value == pytest.approx([0.9], abs=0.01)
    assert len(flight.pilots[7].parents) >= 3
    with pytest.raises(ValueError, match="follower"):
        flight.pilots[7].value = 1


def test_forged_replayed_and_foreign_beacons_are_counted_and_ignored():
    pilot, true = RobotPilot(OPEN, 1, START[1], key="k"), beacon_of(key="k")
    changed = bytes([true[0], true[1], true[2], true[3] ^ 1, *true[4:]])
    others = [beacon_of(key="other"), changed, beacon_of(key="k", run=1), b"", 7, bytes(5000)]
    pilot(START[1], [0, 0], [*others, beacon_of()], now=0.0)
    assert pilot.ignored == {"forged": 3, "foreign": 1, "garbage": 2, "oversized": 1}
    pilot(START[1], [0, 0], [true, true], now=0.1)
    assert pilot.ignored["replayed"] == 1


def test_a_beacon_of_32_robots_fits_one_datagram_and_more_are_refused():
    s = rse.load_scenario("forest", robots=32)
    pilot = RobotPilot(s, 0, start_of(s)[0], key="k")
    assert len(pilot(None, [0, 0, 0]).beacon) <= 1472
    with pytest.raises(ValueError, match=r"\Arobots: a radio beacon has room for 32, not 33\Z"):
        RobotPilot(rse.load_scenario(s, robots=33), 0, [0, -3, 1])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["corridor", "relay", "search", "escort", "rooms", "navigate"])
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([0, 12]), st.binary())
@pytest.mark.slow
def test_no_bytes_of_one_liar_break_a_pilot(name, seed, first, noise):
    keys = {"robots": 6, "malicious": [], "max_malicious": 1, "layout_seed": 1, "max_steps": 100}
    s, rng = rse.load_scenario(name, **keys), np.random.default_rng(seed)
    p, beacons, statuses = start_of(s), [], set()
    pilots = [RobotPilot(s, i, p[i]) for i in range(6)]
    for step in range(30):
        setpoints = [
            pilot(p[i], [0, 0], [*beacons, noise], step * s.dt) for i, pilot in enumerate(pilots)
        ]
        beacons = [setpoint.beacon for setpoint in setpoints]
        if step >= first and rng.random() < 0.5 + (step == first):
            # Anything in the header, after the count.
            body = np.frombuffer(beacons[5][:-4], np.uint8).copy()
            body[rng.integers(23, 115, 20)] = rng.choice([0, 1, 64, 127, 128, 255], 20)
            beacons[5] = body.tobytes() + zlib.crc32(body).to_bytes(4, "little")
        statuses |= {setpoint.status for setpoint in setpoints[:5]}
        assert all(np.isfinite(x.observation()).all() and not x.done for x in pilots[:5])
        p = np.array([setpoint.at(s.dt)[0] for setpoint in setpoints])
    assert "passed" in statuses or not first


def with_liar(s, p, lie, steps):
    """All want to stand. Once they have joined, ``lie`` changes each beacon of robot 0."""
    pilots, air, wire = [RobotPilot(s, i, x) for i, x in enumerate(p)], [], wire_of(None)
    for k in range(steps):
        setpoints = [x(p[i], [0, 0], air, now=k * s.dt) for i, x in enumerate(pilots)]
        p, air = np.array([x.at(s.dt)[0] for x in setpoints]), [x.beacon for x in setpoints]
        if k > 10:
            lie(record := wire.read(air[:1])[0].copy())
            air[0] = wire.pack(record)
    return p, setpoints


def test_a_lying_parent_cannot_lead_a_follower_that_it_leaves_short():
    s = rse.load_scenario({"positions": START[[3, 0, 2, 5]], "leaders": 3, "max_malicious": 1})

    def lie(record):
        record["stamp"], record["anchor"][0, 1] = -1000, -1.5 * LATTICE

    p, setpoints = with_liar(s, np.array(s.positions), lie, 60)
    assert setpoints[3].status == "short"
    assert np.linalg.norm(p[3] - p[1:3].mean(axis=0)) < 0.1


def test_a_pilot_plans_no_route_from_where_another_claims_to_be(monkeypatch):
    s, starts = rse.load_scenario(OPEN, task="navigate", observe_route=True), []
    plan = guides.plan_route
    monkeypatch.setattr(guides, "plan_route", lambda *a, **k: starts.append(a[2]) or plan(*a, **k))

    def lie(record):
        record["anchor"][0, 0] = 4 * LATTICE

    with_liar(s, START, lie, 15)
    assert len(starts) >= s.robots
    assert np.abs(starts).max() < 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (([0, 0, 0], [0, 0]), "measured"),
        ((START[0], [np.nan, 0]), "desired"),
        ((START[0], [0, 0], b"one"), "inbox"),
        ((START[0], [0, 0], (), 4.0), "now must not go back"),
    ],
)
def test_after_bad_input_a_pilot_goes_on(call, message):
    pilot = RobotPilot(OPEN, 0, START[0])
    pilot(START[0], [0, 0], now=5.0)
    with pytest.raises(ValueError, match=message):
        pilot(*call)
    assert pilot(START[0], [0, 0], now=5.1).status == "joining"
    assert pilot(None, [0, 0], now=5.2).status == "lagging"


def test_bad_settings_are_refused():
    for options, message in [({"key": ""}, "key"), ({"lease": 0}, "lease"), ({"run": 0.5}, "run")]:
        with pytest.raises(ValueError, match=message):
            RobotPilot(OPEN, 0, START[0], **options)
    with pytest.raises(UnsafeStartError, match="obstacles"):
        RobotPilot("corridor", 0, [1.2, 0])
