"""Copy weights between a ``Policy`` and the actor of a PPO or SAC model that ``train`` made."""

from typing import Any

from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env._support.types import Array

from .learned import NEWEST_FORMAT, Policy


def policy_of(model: Any, about: dict[str, Any]) -> Policy:
    """Copy the actor of a PPO or SAC model that ``train`` made."""
    layers, slots = actor_layers(model), getattr(model.policy, "slots", None)
    is_relu = about["algorithm"] == "ppo" and model.policy.activation_fn.__name__ == "ReLU"
    newer: dict[str, Any] = {"activation": "relu"} if is_relu else {}
    newer |= {"slots": list(slots)} if slots else {}
    pool = layers.pop(0) if slots else None
    return Policy(
        layers, {"format": NEWEST_FORMAT if newer else FORMAT, **about, **newer}, None, pool
    )


def actor_layers(model: Any) -> list[tuple[Array, Array]]:
    """Copy the weights and biases of a PPO or SAC model's actor."""
    linear = [(m.weight.detach().cpu(), m.bias.detach().cpu()) for m in actor_modules(model)]
    return [(weight.numpy().T.copy(), bias.numpy().copy()) for weight, bias in linear]


def set_actor_layers(model: Any, layers: list[tuple[Array, Array]]) -> None:
    """Give a model's actor these weights and biases."""
    for module, layer in zip(actor_modules(model), layers, strict=True):
        for held, values in zip((module.weight, module.bias), layer, strict=True):
            held.data.copy_(held.new_tensor(values.T))


def actor_modules(model: Any) -> list[Any]:
    """Return the linear layers of such an actor, in order."""
    net = model.policy
    if hasattr(net, "actor"):
        modules = [*net.actor.latent_pi, net.actor.mu]
    else:
        trunk = getattr(net.mlp_extractor, "policy_net", net.mlp_extractor.forward_actor)
        modules = [*trunk.modules(), net.action_net]
    return [module for module in modules if hasattr(module, "weight")]
