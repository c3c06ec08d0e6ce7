import pickle
import zlib

import judge
import numpy as np
import pytest
import stress
from hypothesis import given, settings
from hypothesis import strategies as st

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotShield, make_shield
from robust_swarm_env.filters.local import beacon as wire
from robust_swarm_env.world.dynamics import advance, held_motion


def sensed(p, v, i):
    return p[i], v[i], {j: (p[j], v[j]) for j in range(len(p)) if j != i}


def start(s):
    env = rse.parallel_env(s)
    env.reset(seed=0)
    return (
        env.positions,
        env.velocities,
        np.random.default_rng(0).uniform(-1, 1, env.positions.shape) * s.max_control,
    )


@pytest.mark.parametrize(("seed", "rounds"), [(0, 0), (1, 1), (2, 3), (3, 1), (9, 2), (-1, 1)])
@pytest.mark.slow
def test_robots_on_their_own_reproduce_the_local_shield(seed, rounds):
    s = (
        stress.local_scenario(seed)
        if seed >= 0
        else rse.load_scenario("spread", robots=55, start_region=[])
    )
    whole, robots = (
        make_shield("local", s, rounds=rounds),
        [RobotShield(s, i) for i in range(s.robots)],
    )
    (p, v, desired), results, statuses = start(s), [], set()
    for step in range(50):
        links, desired = judge.true_links(p, s), -desired if step == 30 else desired

        def inbox(i, links=links):
            return [result.beacon for j, result in enumerate(results) if links[i, j]]  # noqa: B023

        results = [
            robot(p[i], v[i], desired[i], sensed(p, v, i)[2], inbox(i))
            for i, robot in enumerate(robots)
        ]
        for _ in range(rounds):
            results = [robot.refine(inbox(i)) for i, robot in enumerate(robots)]
        control = np.array([result.control for result in results])
        assert control == pytest.approx(whole(p, v, desired).control, abs=1e-9)
        assert max(len(result.beacon) for result in results) <= 250
        statuses |= {result.status for result in results}
        p, v = advance(p, *held_motion(s, v, control), s.dt)
        robots[0] = pickle.loads(pickle.dumps(robots[0]))
    assert {"joining", "corrected"} <= statuses


@pytest.mark.parametrize("seed", range(3))
def test_late_repeated_and_reordered_beacons_are_safe(seed):
    s, rng = stress.local_scenario(seed), np.random.default_rng(seed)
    robots, (p, v, desired), air = [RobotShield(s, i) for i in range(s.robots)], start(s), []

    def inbox():
        return [air[k] for k in rng.integers(len(air), size=3 * s.robots)] if air else []

    for _ in range(80):
        air += [
            robot(p[i], v[i], desired[i], sensed(p, v, i)[2], inbox()).beacon
            for i, robot in enumerate(robots)
        ]
        results = [robot.refine(inbox()) for robot in robots]
        air, before = (air + [result.beacon for result in results])[-10 * s.robots :], (p, v)
        control = np.array([result.control for result in results])
        p, v = advance(p, *held_motion(s, v, control), s.dt)
        assert not judge.violations(s, before, (p, v), control)
    assert "joining" not in {result.status for result in results}


def test_the_largest_beacon_fits_its_packet():
    beacon = np.frombuffer(bytearray(range(wire.BEACON.itemsize)), wire.BEACON)
    beacon["request_count"], beacon["echo_count"] = wire.MOST_REQUESTS, wire.MOST_ECHOES
    beacon["transfer_count"] = wire.MOST_TRANSFERS
    packet = wire.wire_of(0).pack(beacon)
    assert len(packet) == wire.wire_of(0).most_bytes == 250
    assert wire.wire_of(0).unpack(packet) == beacon.tobytes()


def test_bad_beacons_are_ignored_and_counted():
    s = rse.load_scenario("corridor")
    p, v, _ = start(s)
    good = RobotShield(s, 0)(p[0], v[0], [0, 0], {}).beacon
    foreign = RobotShield(rse.load_scenario(s, comm_range=4), 0)(p[0], v[0], [0, 0], {}).beacon
    robot, twin, near = RobotShield(s, 5), RobotShield(s, 5), sensed(p, v, 5)[2]
    inbox = [b"", good[:-1], b"\1" + good, "text", foreign, bytes(251), good]
    assert (
        robot(p[5], v[5], [1, 1], near, inbox).beacon
        == twin(p[5], v[5], [1, 1], near, [good]).beacon
    )
    assert robot.ignored == {"garbage": 4, "foreign": 1, "oversized": 1}


def test_beacons_of_an_earlier_run_are_foreign():
    s = rse.load_scenario("corridor")
    p, v, _ = start(s)
    leader = RobotShield(s, 0)
    first, _, later = (leader(p[0], v[0], [0, 0], {}).beacon for _ in range(3))
    for run, beacon, foreign in ((0, first, 0), (0, later, 1), (1, first, 1)):
        robot = RobotShield(s, 5, run=run)
        robot(p[5], v[5], [0, 0], sensed(p, v, 5)[2], [beacon])
        assert robot.ignored.total() == robot.ignored["foreign"] == foreign


@pytest.mark.parametrize(("rounds", "depth"), [(0, 0), (1, 1.2 * 0.1)])
def test_a_robot_that_dies_after_giving_room_costs_at_most_one_step_of_its_speed(rounds, depth):
    p = np.array([[0, 0], [0.35, 0]])
    s = rse.load_scenario(
        "spread",
        positions=p,
        leaders=2,
        max_malicious=0,
        robustness=1,
        malicious=[],
        task="none",
        dynamics="single_integrator",
    )
    robots, v, desired = [RobotShield(s, i) for i in range(2)], 0 * p, [[1.5, 0], [1.2, 0]]
    for _ in range(30):
        results = [robots[i](p[i], v[i], desired[i], sensed(p, v, i)[2]) for i in range(2)]
        for _ in range(rounds):
            results = [robots[i].refine([results[1 - i].beacon]) for i in range(2)]
        before, v = p, np.array([result.control for result in results])
        p = p + s.dt * v
    # In the last step, the robot in front stays where it was.
    assert before[1, 0] - p[0, 0] >= s.robot_distance - depth


S = rse.load_scenario("corridor", obstacles=[], walls=[])
HEADER = RobotShield(S, 0)([0, 0], [0, 0], [0, 0], {}).beacon[:3]


@st.composite
def forgeries(draw):
    """Beacons of a neighbour with a true checksum, and mostly a true length, but any content."""
    counts = [draw(st.integers(0, most)) for most in (14, 13, 17)]
    size = 6 * counts[0] + 6 * counts[1] + 5 * counts[2] + draw(st.sampled_from([0, 0, 0, 1]))
    numbers = st.lists(
        st.sampled_from([0, 0, 0, 5, 128, 255]), min_size=size + 8, max_size=size + 8
    )
    filler = bytes(draw(numbers))
    body = HEADER + b"\0\0" + filler[:8] + bytes(counts) + filler[8:]
    return body + zlib.crc32(body).to_bytes(4, "little")


@settings(max_examples=300)
@given(st.lists(st.binary(max_size=300) | forgeries(), max_size=4))
@pytest.mark.slow
def test_no_bytes_drive_a_robot_into_one_that_stands(inbox):
    robot, standing = RobotShield(S, 1), {0: ([0.31, 0], [0, 0])}
    robot([0, 0], [0, 0], [5, 0], standing, inbox)
    result = robot.refine(inbox)
    assert 0 <= result.control[0] * 0.3 * S.dt <= 0.01
    assert wire.wire_of(0).unpack(result.beacon).startswith(HEADER)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RobotShield(S, 15), "index must be"),
        (lambda: RobotShield(S, 1, lease="3"), "lease must be"),
        (lambda: RobotShield(S, 1, run="a"), "run must be"),
        (lambda: RobotShield(S, 1)([0, 0], [0, 0], [0, 0], {}, None), "list of beacons"),
        (lambda: RobotShield(S, 1)([0, np.nan], [0, 0], [0, 0], {}), "position must be finite"),
        (lambda: RobotShield(S, 1)([0, 0], [0, 0], [0, 0], {1: ([1, 1], [0, 0])}), "another robot"),
        (lambda: RobotShield(S, 1)([0, 0], [0, 0], [0, 0], {2: [1, 1]}), "neighbors must"),
        (lambda: RobotShield(S, 1)([0, 0], [0, 0], [0, 0], {}, b"x"), "list of beacons"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
