import json
from pathlib import Path

import judge
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import robust_swarm_env as rse
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters.baselines import laplacian_spectrum, random_topology
from robust_swarm_env.filters.paper.smooth import (
    robustness_barrier,
    robustness_curvature,
    sigmoid,
    smoothing_of,
)
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.reproduce import table_one

SAMPLES = json.loads((Path(__file__).parents[2] / "fixtures/paper_samples.json").read_text())
BASE = smoothing_of(rse.load_scenario("corridor"))
exponents, fractions = st.sampled_from([2, 3]), st.floats(0.001, 0.999)


@pytest.mark.parametrize("name", ["spread", "corridor", "obstacles"])
def test_the_controller_matches_the_authors_runs(name):
    shield = make_shield("paper", f"paper/{name}")
    for sample in SAMPLES[name]:
        result = shield(sample["positions"], sample["velocities"], sample["desired"])
        assert result.barriers["robustness"] + 1e-4 == pytest.approx(sample["activation"], abs=1e-5)
        assert result.control == pytest.approx(np.array(sample["control"]), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("corridor", 14.4),
        ("obstacles", 13.7),
        ("table-corridor", 11.72),
        ("table-obstacles", 11.82),
    ],
)
@pytest.mark.slow
def test_the_published_exit_times(name, published):
    summary = evaluate("nominal", f"paper/{name}", shield="paper", episodes=1).summary
    assert summary["time"] == pytest.approx(published, rel=0.05)


@pytest.mark.parametrize(("name", "limit"), [("corridor", 10.5), ("obstacles", 11.3)])
def test_certified_in_the_setting_of_table_1(name, limit):
    (row,) = table_one.run(name, "certified", 1)
    assert row["time"] <= limit
    assert row["unsafe_runs"] == 0


def torch_barrier(p, c):
    def sigma(y, s, q):
        return (1 + q) / (1 + torch.exp(-s * y) / q) - q

    inside = (c.comm_range**2 - ((p[:, None] - p[None]) ** 2).sum(dim=2)).clamp(min=0)
    links = sigma(inside**c.exponent, c.s_a, c.q_a) * (1 - torch.eye(len(p)))
    active = torch.zeros(len(p) - c.leaders, dtype=torch.float64)
    for _ in range(c.delta):
        heard = links[c.leaders :] @ torch.cat([torch.ones(c.leaders), active])
        active = sigma(heard - c.robustness, c.s, c.q)
    return active - c.epsilon


@pytest.mark.parametrize(("n", "d"), [(9, 2), (12, 3), (55, 2)])
@pytest.mark.parametrize("constants", [{}, {"exponent": 3, "s_a": 0.3, "delta": 3}])
def test_derivatives_match_autograd(n, d, constants):
    c, rng = BASE._replace(**constants), np.random.default_rng(n)
    p, v = rng.uniform(0, 1.2 * n**0.5, (n, d)), rng.normal(size=(n, d))
    tp, tv = torch.tensor(p), torch.tensor(v)
    h, gradient = robustness_barrier(p, c)
    jacobian = torch.autograd.functional.jacobian(lambda x: torch_barrier(x, c), tp)

    def rate(x):
        return torch.autograd.functional.jvp(
            lambda y: torch_barrier(y, c), x, tv, create_graph=True
        )[1]

    assert h == pytest.approx(torch_barrier(tp, c).numpy(), abs=1e-12)
    assert np.abs(gradient).max() > 1e-4
    assert gradient == pytest.approx(jacobian.reshape(len(h), -1).numpy(), abs=1e-9)
    curvature = torch.autograd.functional.jvp(rate, tp, tv)[1].numpy()
    assert robustness_curvature(p, v, c) == pytest.approx(curvature, abs=1e-7)


@given(st.floats(-3, 3).filter(lambda y: abs(y) > 1e-9), st.floats(0.01, 5), fractions)
def test_lemma_2_the_sigmoid_stays_below_the_step(y, s, q):
    value = sigmoid.py_func(y, s, q)[0]
    assert value < (1 if y >= 0 else 0)
    assert np.sign(value) == np.sign(y)


@settings(max_examples=40)
@given(st.integers(0, 2**32), exponents, st.integers(1, 3), st.integers(1, 5), fractions)
def test_proposition_1_a_positive_barrier_implies_robustness(seed, exponent, r, delta, q):
    c = BASE._replace(exponent=exponent, robustness=r, delta=delta, q=q, q_a=q)
    shape, seen = np.random.default_rng(seed).uniform(0, 1, (9, 2)), set()
    # The swarm grows from a huddle until it falls apart, and so crosses h = 0.
    for size in np.geomspace(1, 100, 60):
        positive = (robustness_barrier(size * shape, c)[0] >= 0).all()
        seen.add(bool(positive))
        links = (judge.distances(size * shape) < 3) & ~np.eye(9, dtype=bool)
        assert not positive or judge.robust_by_definition(links, 4, r)
    assert seen == {True, False}


def test_r_must_be_below_the_number_of_leaders():
    scenario = rse.load_scenario("corridor", robustness=4)
    for name in ("paper", "certified"):
        with pytest.raises(ValueError, match=r"r <= leaders - 1.*Remark 1"):
            make_shield(name, scenario)
    assert evaluate("flee", scenario, shield="minimal", episodes=2).summary["unsafe"] == 0


def test_the_default_exponent_is_the_paper_s_and_its_scenarios_use_the_authors(open_field):
    assert (rse.load_scenario(open_field).barrier.exponent, BASE.exponent) == (3, 2)


def test_the_control_is_unbounded_but_never_overflows_silently():
    shield, sample = make_shield("paper", "paper/corridor"), SAMPLES["corridor"][0]
    p, v = np.array(sample["positions"]), np.zeros((15, 2))
    # Robot 0 races at the others, and exp(-w psi) is far beyond the largest float.
    p[0], v[0] = [-1.2, -40], [0, 30]
    result = shield(p, v, 0 * p)
    assert 5 < np.abs(result.control).max() < np.inf
    assert shield(0 * p + [0, -3], 0 * p, 0 * p).status == "braking"


def test_baseline_1_draws_sparse_robust_graphs():
    possible = ~np.eye(15, dtype=bool)
    graphs = [random_topology(possible, 4, 3, seed) for seed in range(3)]
    for edges in graphs:
        links = np.zeros((15, 15), dtype=bool)
        links[*edges.T] = True
        assert judge.robust_by_definition(links | links.T, 4, 3)
        assert len(edges) < 60
    assert len({edges.tobytes() for edges in graphs}) == 3


def test_baseline_2_has_the_gradient_of_lambda_2():
    p, direction = np.random.default_rng(0).uniform(0, 4, (2, 9, 2))
    ahead, behind = (laplacian_spectrum(p + t * direction, 3)[0][0] for t in (1e-6, -1e-6))
    slope = (laplacian_spectrum(p, 3)[1][0] * direction).sum()
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)
