import gymnasium as gym
import numpy as np
import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldLayer, make_shield


def pressed(scenario, name):
    """Return states in which the shield has work, and desired controls, some out of bounds."""
    env = gym.make_vec("RobustSwarm/Custom-v0", 2, scenario=scenario, shield=name)
    env.reset(seed=0)
    rng, world = np.random.default_rng(0), env.unwrapped
    actions = rng.uniform(-1.2, 1.2, world.positions.shape)
    for _ in range(12):
        env.step(actions.reshape(2, -1))
    desired = (0.7 * actions + rng.normal(0, 0.3, actions.shape)) * scenario.max_control
    return [torch.tensor(x) for x in (world.positions, world.velocities, desired)]


@pytest.mark.parametrize(
    ("name", "scenario", "keys"),
    [
        ("minimal", "obstacles", {}),
        ("certified", "obstacles", {}),
        ("minimal", "spread", {"dynamics": "single_integrator"}),
        (
            "minimal",
            "spread",
            {
                "robots": 9,
                "malicious": [],
                "task": "none",
                "leader_goals": [],
                "start_region": [[0] * 3, [1.5] * 3],
                "dimensions": 3,
            },
        ),
    ],
)
@pytest.mark.parametrize("is_unsafe", [False, True])
def test_it_is_the_shield_and_passes_gradcheck(name, scenario, keys, is_unsafe):
    s = rse.load_scenario(scenario, **keys)
    shield, (p, v, desired) = make_shield(name, s), pressed(s, name)
    if is_unsafe:
        p[:, 1] = p[:, 0] + 0.15
    layer = ShieldLayer(shield)
    safe = layer(p, v, desired.requires_grad_())
    expected = shield(p[1].numpy(), v[1].numpy(), desired[1].detach().numpy())
    assert safe[1].detach().numpy() == pytest.approx(expected.control, abs=1e-12)
    assert ("recovering" if is_unsafe else "corrected") in layer.status
    assert torch.autograd.gradcheck(lambda u: layer(p, v, u), desired)


def test_a_loss_of_single_precision_descends_through_it():
    s = rse.load_scenario("obstacles")
    layer, (p, v, desired) = ShieldLayer(make_shield("minimal", s)), pressed(s, "minimal")
    wanted, losses = desired.float().requires_grad_(), []
    for _ in range(20):
        loss = (layer(p.float(), v.float(), wanted) ** 2).sum()
        wanted.data -= 0.2 * torch.autograd.grad(loss, wanted)[0]
        losses.append(loss.item())
    assert loss.dtype == torch.float32
    # What the actuator clips has no gradient, so the loss cannot reach 0.
    assert losses[-1] < losses[1] < losses[0]


def test_what_it_does_not_cover_is_refused():
    for name, keys, cause in [
        ("local", {}, "'local'"),
        ("minimal", {"room_to_stop": True}, "room_to_stop"),
        ("minimal", {"disturbance": 0.1}, "disturbance"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ShieldLayer(make_shield(name, rse.load_scenario("corridor", **keys)))
    layer, x = ShieldLayer(make_shield("minimal", "corridor")), torch.zeros(1, 15, 2)
    with pytest.raises(ValueError, match="detach"):
        layer(x.clone().requires_grad_(), x, x)
    with pytest.raises(ValueError, match="must have shape"):
        layer(x[0], x[0], x[0])


@pytest.fixture
def pressed_layer():
    s = rse.load_scenario("obstacles")
    layer, (p, v, desired) = ShieldLayer(make_shield("minimal", s)), pressed(s, "minimal")
    return layer, p[:1], v[:1], desired[:1]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_mode_of_differentiation_gives_the_same(pressed_layer):
    layer, p, v, desired = pressed_layer

    def safe(u):
        return layer(p, v, u)

    def effort(u):
        return (safe(u) ** 2).sum()

    jacobian = torch.autograd.functional.jacobian(safe, desired).reshape(desired.numel(), -1)
    assert not torch.allclose(jacobian, jacobian.T)
    for transform in (torch.func.jacrev, torch.func.jacfwd):
        assert torch.allclose(transform(safe)(desired).reshape(jacobian.shape), jacobian)
    for hessian in (
        torch.autograd.functional.hessian(effort, desired),
        torch.func.hessian(effort)(desired),
    ):
        assert torch.allclose(hessian.reshape(jacobian.shape), 2 * jacobian.T @ jacobian)
    compiled = torch.compile(safe, backend="eager")
    for u in (desired, -desired):
        assert torch.allclose(compiled(u), safe(u))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::torch.jit.TracerWarning")
def test_what_would_give_wrong_numbers_is_refused(pressed_layer):
    layer, p, v, desired = pressed_layer
    for transform, cause in (
        (lambda: torch.jit.trace(layer, (p, v, desired)), "cannot be traced"),
        (lambda: torch.export.export(layer, (p, v, desired)), "cannot be traced"),
        (lambda: torch.fx.symbolic_trace(layer), "cannot be traced"),
        (lambda: make_fx(layer)(p, v, desired), "cannot be traced"),
        (lambda: torch.vmap(lambda u: layer(p, v, u))(desired[None]), "under vmap"),
        (lambda: torch.func.jvp(lambda x: layer(x, v, desired), (p,), (p,)), "no gradient for"),
        (lambda: torch.func.grad(lambda x: layer(p, x, desired).sum())(v), "no gradient for"),
    ):
        with pytest.raises(ValueError, match=cause):
            transform()


def test_an_empty_batch_passes(pressed_layer):
    layer, *state, desired = (x if callable(x) else x[:0] for x in pressed_layer)
    layer(*state, desired.requires_grad_()).sum().backward()
    assert (desired.grad.shape, layer.status) == (desired.shape, [])


def test_a_gradient_does_not_depend_on_later_calls(pressed_layer):
    layer, p, v, desired = pressed_layer
    far = [{"center": [50.0 + 2 * k, 50.0], "radius": 0.3} for k in range(80)]
    near = [{"center": (p[0, 0] + 0.45 * v[0, 0] / v[0, 0].norm()).tolist(), "radius": 0.1}, *far]

    def gradient(later):
        u = desired.clone().requires_grad_()
        safe = layer(p, v, u, near)
        layer(p, v, desired, later)
        return torch.autograd.grad(safe.sum(), u)[0]

    assert torch.equal(gradient(near), gradient([far[0], *far]))
