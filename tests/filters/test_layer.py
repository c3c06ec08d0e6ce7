import gymnasium as gym
import numpy as np
import pytest
import torch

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
