import judge
import numpy as np
import pytest
from processes import python

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.filters import Pilot, ShieldWrapper, UnsafeStartError, make_shield

S = rse.load_scenario("crazyflie")


def start(s):
    env = rse.parallel_env(s)
    env.reset(seed=0)
    return env.positions


@pytest.mark.parametrize("shield", ["certified", "minimal", "fixed-topology", "local"])
@pytest.mark.parametrize(
    ("name", "keys"),
    [("rooms", {"task": "none"}), ("forest", {}), ("obstacles", {"dynamics": "single_integrator"})],
)
def test_any_place_within_the_bound_of_the_setpoint_is_safe(shield, name, keys):
    s, rng = rse.load_scenario(name, tracking_error=0.05, **keys), np.random.default_rng(0)
    pilot, p = Pilot(make_shield(shield, s), start(s)), start(s)
    desired, closest = rng.uniform(-1, 1, p.shape) * s.max_control, np.inf
    for step in range(50):
        setpoint = pilot(p, desired if step < 30 else 9 * (p.mean(axis=0) - p))
        p = setpoint.at(s.dt)[0]
        errors = rng.normal(size=(20, *p.shape))
        real = setpoint.at(rng.uniform(0, s.dt))[0] + 0.05 * errors / np.linalg.norm(
            errors, axis=2, keepdims=True
        )
        assert judge.robust(real, s)
        assert judge.clearance(real, s) >= 0.1
        closest = min(closest, np.sort(judge.distances(p))[:, 1].min())
    assert 0.4 <= closest < 0.45


def test_it_waits_for_a_robot_that_lags_or_is_missing_and_then_goes_on():
    p, ahead = start(S), np.tile([0.0, 2.5], (8, 1))
    pilot = Pilot(make_shield("certified", S), p)
    for _ in range(5):
        setpoint = pilot(p, ahead)
        assert setpoint.at(0)[0] == pytest.approx(p)
        p, v, a = setpoint.at(S.dt)
    assert setpoint.at(0.05)[1] == pytest.approx(v - 0.05 * a)
    behind = p - np.eye(8)[:, 3:4] * [0, 0.2]
    for measured in [behind, None, [None, *p[1:]], p * np.nan] * 10:
        setpoint = pilot(measured, ahead)
        assert setpoint.status == "lagging"
    p, v, _ = setpoint.at(S.dt)
    assert np.abs(v).max() < 1e-3
    assert 0.2 <= pilot.largest_error < 0.6
    assert pilot(p + 0.08, ahead).status in ("passed", "corrected")


def test_a_trained_policy_drives_it():
    policy, p = load_policy("crazyflie"), start(S)
    pilot = Pilot(make_shield("certified", S), p)
    for _ in range(200):
        p = pilot(p, policy(pilot.observations())).at(S.dt)[0]
    assert pilot.done
    assert p[:, 1].min() > S.exit_y


def test_with_no_bound_it_only_measures():
    s = rse.load_scenario(S, tracking_error=0)
    pilot = Pilot(make_shield("minimal", s), start(s))
    with pytest.warns(UserWarning, match="guarantees nothing"):
        assert pilot(start(s) + np.array([0.3, 0.4]), np.zeros((8, 2))).status == "passed"
    assert pilot.largest_error == pytest.approx(0.5)


def test_what_cannot_work_is_refused():
    shield, p = make_shield("certified", S), start(S)
    with pytest.raises(rse.ScenarioError, match="tracking_error: leaves no room"):
        rse.load_scenario(S, tracking_error=0.7)
    with pytest.raises(ValueError, match="made for tracking_error = 0"):
        ShieldWrapper(
            rse.parallel_env(S), make_shield("minimal", rse.load_scenario(S, tracking_error=0))
        )
    with pytest.raises(UnsafeStartError, match=r"robot_distance = 0\.54"):
        Pilot(shield, [p[1] + 0.3, *p[1:]])
    with pytest.raises(ValueError, match="draws its obstacles"):
        Pilot(make_shield("certified", "random"), np.zeros((15, 2)))
    with pytest.raises(ValueError, match="measured must have shape"):
        Pilot(shield, p)(p[:3], 0 * p)
    with pytest.raises(ValueError, match="t must be 0 or more"):
        Pilot(shield, p)(p, 0 * p).at(-0.2)


def test_a_flight_ends_at_rest_whether_or_not_the_task_is_done():
    for policy, ending in ((load_policy("crazyflie"), "done"), (None, "truncated")):
        p, steps = start(S), 0
        pilot = Pilot(make_shield("certified", S), p)
        while not (pilot.done or pilot.truncated):
            desired = policy(pilot.observations()) if policy else np.tile([0, -2.5], (8, 1))
            (p, v, _), steps = pilot(p, desired).at(S.dt), steps + 1
        assert (pilot.done, pilot.truncated) == (ending == "done", ending == "truncated")
        assert np.abs(v).max() < 0.05
        assert steps == S.max_steps or pilot.done
        # The robots may still be steered, to where they land, say.
        assert np.abs(pilot(p, -p * [0, 9]).at(S.dt)[1]).max() > 0.1


@pytest.mark.parametrize("dynamics", ["double_integrator", "single_integrator"])
def test_calls_may_be_early_late_or_missed(dynamics):
    s, rng = rse.load_scenario(S, dynamics=dynamics, task="none"), np.random.default_rng(0)
    p, now = start(s), 1234.5
    pilot, tight = Pilot(make_shield("minimal", s), p), rse.load_scenario(s, robot_distance=0.54)
    for gap in rng.choice([0.01, 0.0997, 0.1003, 0.13, 0.35, 4.0], 150):
        setpoint = pilot(p, 9 * (p.mean(axis=0) - p) + [0, 2], now=now)
        assert setpoint.status in ("passed", "corrected")
        assert setpoint.at(0)[0] == pytest.approx(p, abs=0.01 if s.is_double_integrator else 0.05)
        for t in np.linspace(0, gap, 7):
            p, v, _ = setpoint.at(t)
            assert not judge.violations(tight, (p, 0 * v), (p, 0 * v))
        now += gap
    assert pilot.largest_error < 1e-9
    assert not setpoint.at(np.inf)[1].any()
    with pytest.raises(ValueError, match="now must not go back"):
        pilot(p, 0 * p, now=0)


@pytest.mark.parametrize(
    "lose",
    [
        lambda p: [*p[:7], []],
        lambda p: [*p[:7], [None, None]],
        lambda p: [*p[:7], np.nan],
        lambda p: [*p[:7], [p[7, 0], np.inf]],
        lambda p: np.ma.masked_array(p, np.arange(16) > 14),
        lambda p: dict(enumerate(p[:7])),
        lambda p: {f"robot_{i}": row for i, row in enumerate([*p[:7], None])},
    ],
)
def test_every_way_of_giving_no_measurement_counts_as_missing(lose):
    p = start(S)
    pilot = Pilot(make_shield("minimal", S), p)
    setpoint = pilot(lose(p), 0 * p)
    assert (setpoint.status, np.isnan(setpoint.errors).tolist()) == ("lagging", [0] * 7 + [1])
    assert all(np.isnan(pilot(none, 0 * p).errors).all() for none in ([], {}, np.nan))


LOADED = """
import sys, numpy as np, robust_swarm_env as rse
from robust_swarm_env._support._dispatcher import _Kernel
from robust_swarm_env.filters import Pilot, RobotShield, make_shield

for name, shield in (("search", "certified"), ("rooms", "local")):
    env = rse.parallel_env(name)
    env.reset(seed=0)
    p, robot = env.positions, RobotShield(name, 5)
    pilot = Pilot(make_shield(shield, name), p)
    compile, modules = _Kernel.compile, set(sys.modules)
    _Kernel.compile = lambda kernel, _: sys.exit(f"{kernel} was not ready")
    for step in range(12):
        if step == 8 and shield == "certified":
            pilot.twins.shield._all_compiled = False
            del pilot.twins.shield._solvers._solvers[0]
        pilot.observations()
        p = pilot(p if step else None, p.mean(axis=0) - p).at(0.1)[0]
        robot.refine([robot(p[5], [0, 0], [1, 1], {0: (p[0], [0, 0])}).beacon])
    _Kernel.compile = compile
    print(set(sys.modules) - modules)
"""


@pytest.mark.processes
def test_nothing_is_compiled_or_loaded_after_the_first_setpoint(tmp_path):
    assert python("-c", LOADED, cwd=tmp_path) == "set()\nset()\n"
