import signal
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import daqp
import numpy as np
import pytest
import qpsolvers
import stress
from scipy import sparse

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import ShieldWrapper, make_shield
from robust_swarm_env.filters.qp import backends, solvers
from robust_swarm_env.filters.qp.active_set import project
from robust_swarm_env.filters.qp.solvers import row_matrix
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.evaluation.episodes import run_episodes


def states(scenario, policy, count, shield="certified"):
    env = ShieldWrapper(rse.parallel_env(scenario), shield)
    act, (observations, _) = scripted_policy(policy, env), env.reset(seed=0)
    for _ in range(count):
        actions = act(observations)
        desired = np.array(list(actions.values()), dtype=float) * scenario.max_control
        yield env.unwrapped.positions, env.unwrapped.velocities, desired
        env.step(actions)


def reference(qp):
    cost, rows = sparse.identity(len(qp.target)).toarray(), row_matrix(qp).toarray()
    box = {"lb": qp.lower, "ub": qp.upper}
    return qpsolvers.solve_qp(
        cost, -qp.target, rows, qp.bound, **box, solver="daqp", primal_tol=1e-10
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_path_matches_a_reference_solve(seed):
    s = stress.random_scenario(seed)
    ours, theirs = make_shield("certified", s), make_shield("certified", s, solver=reference)
    for state in states(s, stress.POLICIES[seed % 6], 60):
        expected = theirs(*state)
        assert expected.status in ("passed", "corrected")
        assert ours(*state).control == pytest.approx(expected.control, abs=1e-5)


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_named_solvers_agree(solver):
    s = rse.load_scenario("obstacles")
    ours, theirs = make_shield("certified", s), make_shield("certified", s, solver=solver)
    for state in states(s, "held-random", 40):
        assert ours(*state).control == pytest.approx(theirs(*state).control, abs=1e-5)


@pytest.mark.parametrize("policy", ["random", "ram", "split"])
@pytest.mark.parametrize("name", ["minimal", "certified"])
def test_a_large_swarm_is_solved_in_groups(open_field, policy, name):
    s, errors = rse.load_scenario(open_field, robots=120), []

    def both(qp):
        x, found = project(qp)
        errors.append(np.abs(x - reference(qp)).max() if found else np.inf)
        return x

    shield = make_shield(name, s, solver=both)
    for state in list(states(s, policy, 16, "minimal"))[5::5]:
        shield(*state)
    assert len(errors) == 3
    assert max(errors) < 1e-6


def raising(qp):
    raise RuntimeError("the solver crashed")


def tampering(qp):
    qp.bound[:] = np.inf
    return qp.target


@pytest.mark.parametrize(
    "solver",
    [
        raising,
        tampering,
        lambda qp: None,
        lambda qp: qp.target * np.nan,
        lambda qp: qp.target,
        lambda qp: qp.target + 100,
        lambda qp: np.zeros(3),
    ],
)
@pytest.mark.filterwarnings("ignore:the shield's solver raised", "ignore:the solver")
def test_a_failing_solver_brakes_and_says_so(solver):
    s = rse.load_scenario("corridor", max_steps=40)
    shield = make_shield("certified", s, solver=solver)
    p, v, desired = list(states(s, "ram", 3))[-1]
    result = shield(p, v, desired)
    assert result.status == "braking"
    assert result.control == pytest.approx(-v / 0.3)
    assert stress.episode(s, shield, "ram")["unsafe"] == 0


def test_daqp_reporting_a_false_success_brakes(monkeypatch):
    s = rse.load_scenario("corridor")
    state = list(states(s, "ram", 3))[-1]
    monkeypatch.setattr(daqp, "solve", lambda cost, linear, *_, **__: (-linear, 0.0, 1, {}))
    assert make_shield("certified", s, solver="daqp")(*state).status == "braking"


def test_a_slightly_wrong_answer_is_shrunk(open_field):
    s = rse.load_scenario(open_field, leaders=1, max_malicious=0, robots=2)
    p, nudge = np.array([[0, 0], [0.3 + 6e-7, 0]]), np.array([9e-6, 0, 0, 0])
    shield = make_shield("minimal", s, margin=1e-6, solver=lambda qp: project(qp)[0] + nudge)
    result = shield(p, 0 * p, [[5, 0], [-5, 0]])
    assert result.status == "fallback"
    assert 0.1 * 0.3 * (result.control[0, 0] - result.control[1, 0]) < 6e-7


@pytest.mark.slow
def test_a_sloppy_solver_cannot_eat_the_margin():
    s = rse.load_scenario("obstacles", max_steps=1500)

    def sloppy(qp):
        return project(qp._replace(bound=qp.bound + 9e-6))[0]

    counts = stress.episode(s, make_shield("minimal", s, solver=sloppy), "ram")
    assert counts["unsafe"] == counts["recovering"] == 0


@pytest.mark.parametrize(
    ("solver", "name"),
    [("scs", "corridor"), *(("osqp", n) for n in ("corridor", "obstacles", "forest"))],
)
def test_a_named_solver_finishes_the_courses_in_silence(solver, name, capfd):
    shield = make_shield("certified", name, solver=solver)
    summary = evaluate("full-speed", name, shield=shield, episodes=1).summary
    assert (summary["success"], summary["fallback"], summary["unsafe"]) == (1, 0, 0)
    assert capfd.readouterr() == ("", "")


def test_osqp_does_not_brake_in_a_jam():
    shield = make_shield("certified", "corridor", solver="osqp")
    jam = rse.load_scenario("corridor", max_steps=70)
    found = evaluate(lambda seen: dict.fromkeys(seen, (1, 1)), jam, shield=shield, episodes=1)
    assert found.summary["fallback"] == 0


def test_a_solver_that_keeps_braking_warns_once():
    s = rse.load_scenario("corridor", max_steps=20)
    with pytest.warns(UserWarning, match="keeps giving no usable answer") as told:
        stress.episode(s, make_shield("certified", s, solver=lambda qp: None), "ram")
    assert len(told) == 1


def test_threads_may_each_use_osqp():
    s, streams = rse.load_scenario("corridor"), (sys.stdout, signal.getsignal(signal.SIGINT))
    recorded = list(states(s, "ram", 30))

    def controls(_):
        shield = make_shield("certified", s, solver="osqp")
        return [shield(*state).control for state in recorded]

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(controls, range(3)))
    assert np.array_equal(found, [controls(0)] * 3)
    assert (sys.stdout, signal.getsignal(signal.SIGINT)) == streams


def test_followers_behind_one_door_do_not_freeze_the_swarm():
    (found,) = run_episodes("full-speed", rse.load_scenario("rooms"), "certified", [1000093])
    assert found["fallback"] == 0


@pytest.mark.parametrize("name", ["minimal", "certified"])
def test_a_jam_goes_to_piqp_and_gets_the_same_answer(name, monkeypatch):
    x, y = np.mgrid[-7:7, -7:7].reshape(2, -1)
    p = 0.305 * np.c_[x + y % 2 / 2, y * 0.75**0.5]
    p = p[np.linalg.norm(p, axis=1).argsort()[:110]]
    s = rse.load_scenario({"leaders": 4, "positions": p})
    desired = 5 * (np.random.default_rng(0).uniform(-0.3, 0.3, p.shape) - 3 * p)
    exact = make_shield(name, s, solver="daqp")(p, 0 * p, desired)
    monkeypatch.setattr(solvers, "_by_size", None)
    calls, solve = [], solvers._on_tight_constraints
    monkeypatch.setattr(solvers, "_on_tight_constraints", lambda qp: calls.append(1) or solve(qp))
    found = make_shield(name, s)(p, 0 * p, desired)
    assert (found.status, exact.status, calls) == ("corrected", "corrected", [1])
    assert found.control == pytest.approx(exact.control, abs=1e-5)


def test_a_large_swarm_in_the_open_is_not_taken_for_a_jam(monkeypatch):
    s = rse.load_scenario({"leaders": 4, "robots": 1000, "start_region": [[-16, -16], [16, 16]]})
    calls, solve = [], solvers._on_tight_constraints
    monkeypatch.setattr(solvers, "_on_tight_constraints", lambda qp: calls.append(1) or solve(qp))
    assert len(list(states(s, "random", 12))) == 12
    # Loading the solvers makes one call.
    assert len(calls) <= 3


def test_ctrl_c_while_a_helper_starts_leaves_no_stray_process(monkeypatch, request):
    started = []

    def start(*arguments, popen=subprocess.Popen, **options):
        started.append(popen(*arguments, **options))
        signal.raise_signal(signal.SIGINT)
        return started[-1]

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(backends, "_idle", defaultdict(list))
    monkeypatch.setattr(subprocess, "Popen", start)
    with pytest.raises(KeyboardInterrupt):
        backends.solve_with("osqp", None, {})
    backends._stop_all()
    assert [helper.returncode is not None for helper in started] == [True]
