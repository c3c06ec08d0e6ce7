"""RobotShields whose assumptions slip, while every robot wants to leave the others."""

import judge
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotShield, ShieldWrapper, make_shield

GRID = [[0.7 * x, 0.9 * y] for x in range(3) for y in range(3)]
S = rse.load_scenario(
    "spread", positions=GRID, leaders=4, malicious=[], max_malicious=1, task="none"
)
WELL = {"passed", "corrected"}


class Swarm:
    def __init__(self, s=S, noise=0.0, refining=False):
        self.s, self.noise, self.refining = s, noise, refining
        self.robots = [RobotShield(s, i) for i in range(s.robots)]
        self.p, self.v = np.array(s.positions), np.zeros((s.robots, 2))
        self.air, self.rng, self.broken = {}, np.random.default_rng(0), set()

    def fly(self, steps, idle=(), mute=(), push=None):
        """``idle`` robots make no call and brake. No one hears the ``mute``."""
        s = self.s
        for _ in range(steps):
            p, v, links = self.p, self.v, judge.true_links(self.p, s)
            desired = 9 * (p - p.mean(axis=0)) if push is None else np.broadcast_to(push, p.shape)

            def inbox(i, air, links=links):
                return [x for j, x in air.items() if links[i, j] and j not in mute]

            results = {}
            for i in set(range(s.robots)) - set(idle):
                seen = p + self.rng.normal(0, self.noise, p.shape)
                near = {j: (seen[j], v[j]) for j in np.flatnonzero(links[i])}
                results[i] = self.robots[i](p[i], v[i], desired[i], near, inbox(i, self.air))
            self.air = {i: result.beacon for i, result in results.items()}
            if self.refining:
                results = {i: self.robots[i].refine(inbox(i, self.air)) for i in results}
                self.air = {}
            u = -v * s.max_acceleration / s.max_speed
            for i, result in results.items():
                u[i] = result.control
            self.p, self.v = p + s.dt * v + s.dt**2 / 2 * u, v + s.dt * u
            self.broken |= judge.violations(s, (p, v), (self.p, self.v))
        return {i: result.status for i, result in results.items()}


def test_in_an_outage_robots_keep_their_links_and_stop_and_then_go_on():
    swarm = Swarm()
    swarm.fly(40)
    statuses = swarm.fly(60, mute=range(9), push=[5, 0])
    assert {statuses[i] for i in range(4, 9)} == {"short"}
    assert np.abs(swarm.v[4:]).max() < 1e-3
    assert set(swarm.fly(30, push=[5, 0]).values()) <= WELL
    assert swarm.v[:, 0].min() > 0.3
    assert not swarm.broken


def test_a_robot_that_was_dropped_follows_and_rejoins():
    swarm = Swarm()
    swarm.fly(30)
    swarm.fly(60, mute=[8])
    assert "robustness" in swarm.broken
    assert set(swarm.fly(100).values()) <= WELL
    assert judge.robust(swarm.p, S)


def test_a_robot_says_when_it_has_dropped_more_than_f():
    swarm = Swarm()
    swarm.fly(20, push=0)
    assert set(swarm.fly(45, idle=[0], push=0).values()) <= WELL
    assert "short" in swarm.fly(45, idle=[0, 1], push=0).values()


@pytest.mark.parametrize("noise", [1e-4, 5e-3])
def test_noise_within_the_tracking_error_breaks_no_link(noise):
    swarm = Swarm(rse.load_scenario(S, tracking_error=0.05), noise)
    assert "short" not in swarm.fly(150).values()
    assert not swarm.broken


def test_beacons_may_all_go_to_refine():
    swarm = Swarm(refining=True)
    assert set(swarm.fly(80).values()) <= WELL
    assert not swarm.broken


@pytest.mark.parametrize("order", [range(9), range(8, -1, -1)])
def test_robots_may_start_one_after_the_other(order):
    swarm = Swarm()
    for count in range(1, 9):
        swarm.fly(2, idle=order[count:])
    assert set(swarm.fly(60).values()) <= WELL
    assert not swarm.broken
    assert not any(robot.ignored["garbage"] for robot in swarm.robots)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("robot", [1, 4, 8])
def test_a_robot_may_miss_calls_or_restart(robot, restarts):
    swarm = Swarm()
    swarm.fly(50)
    swarm.fly(6, idle=[robot])
    if restarts:
        swarm.robots[robot] = RobotShield(S, robot)
    assert set(swarm.fly(60).values()) <= WELL
    assert not swarm.broken


def test_a_given_step_is_taken_and_must_rise():
    leader, follower = RobotShield(S, 0), RobotShield(S, 4)
    beacon = leader([0, 0], [0, 0], [0, 0], {}, step=70).beacon
    follower([1, 0], [0, 0], [0, 0], {0: ([0, 0], [0, 0])}, [beacon], step=71)
    assert not follower.ignored
    with pytest.raises(ValueError, match="step must be a whole number from 72 on"):
        follower([1, 0], [0, 0], [0, 0], {}, step=71)


def test_what_is_left_over_from_an_earlier_run_is_not_believed():
    earlier, swarm = Swarm(), Swarm()
    earlier.fly(50)
    fresh = RobotShield(S, 8)
    near = {j: (swarm.p[j], swarm.v[j]) for j in range(8)}
    for _ in range(5):
        result = fresh(swarm.p[8], swarm.v[8], [0, 0], near, earlier.air.values())
    assert (result.status, fresh.ignored) == ("joining", {"foreign": 45})


@pytest.mark.parametrize("run", [2**16, 2**32, -(2**16), 2**40 + 2**16])
def test_runs_far_apart_are_told_apart(run):
    for sender, receiver, foreign in ((0, run, 1), (run, 0, 1), (run, run, 0)):
        beacon = RobotShield(S, 0, run=sender)([0, 0], [0, 0], [0, 0], {}).beacon
        robot = RobotShield(S, 4, run=receiver)
        robot([1, 0], [0, 0], [0, 0], {}, [beacon])
        assert robot.ignored.total() == robot.ignored["foreign"] == foreign


@pytest.mark.filterwarnings("ignore:lease")
def test_under_heavy_loss_no_step_below_r_is_called_well():
    s = rse.load_scenario(S, message_loss=0.5)
    with pytest.warns(UserWarning, match="lease"):
        env, lost = ShieldWrapper(rse.parallel_env(s), make_shield("local", s, lease=0.5)), 0
    for seed in range(6):
        env.reset(seed=seed)
        while env.agents:
            p = env.unwrapped.positions
            infos = env.step(dict(zip(env.agents, p - p.mean(axis=0), strict=True)))[4]
            if infos["robot_0"]["violations"]["robustness"]:
                lost += 1
                assert infos["robot_0"]["status"] not in WELL
    assert lost > 0


@pytest.mark.parametrize("steps", [28, 40])
@pytest.mark.parametrize("last", range(9))
@pytest.mark.slow
def test_a_blackout_does_not_count_toward_the_lease(steps, last):
    swarm = Swarm()
    swarm.fly(40)
    swarm.fly(steps, mute=range(9))
    swarm.fly(12, mute=[last])
    assert set(swarm.fly(15).values()) <= WELL
    assert not swarm.broken


@pytest.mark.parametrize("unlucky", [0, 8])
def test_nor_do_short_outages_between_which_one_beacon_is_lost(unlucky):
    swarm = Swarm()
    swarm.fly(40)
    for _ in range(5):
        swarm.fly(10, mute=range(9))
        swarm.fly(1, mute=[unlucky])
    assert set(swarm.fly(15).values()) <= WELL
    assert not swarm.broken
