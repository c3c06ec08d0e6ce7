import judge
import numpy as np
import pytest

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
    with pytest.raises(ValueError, match="t must be from 0 to dt"):
        Pilot(shield, p)(p, 0 * p).at(0.2)
