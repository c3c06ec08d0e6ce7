"""Copy weights between a ``Policy`` and the actor of a PPO or SAC model that ``train`` made."""

from collections.abc import Sequence
from typing import Any

from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env._support.types import Array

from .learned import NEWEST_FORMAT, Policy

_WITH_RELU = 2


def policy_of(model: Any, about: dict[str, Any]) -> Policy:
    """Copy the actor of a PPO or SAC model that ``train`` made."""
    layers = actor_layers(model)
    slots = getattr(model.policy, "slots", None)
    is_relu = about["algorithm"] == "ppo" and model.policy.activation_fn.__name__ == "ReLU"
    newer: dict[str, Any] = {"activation": "relu"} if is_relu else {}
    newer |= {"slots": list(slots)} if slots else {}
    pool = layers.pop(0) if slots else None
    encoder = _encoder_of(model.policy, "encoder" in about)
    version = NEWEST_FORMAT if encoder else _WITH_RELU if newer else FORMAT
    return Policy(layers, {"format": version, **about, **newer}, None, pool, encoder)


def _encoder_of(network: Any, is_named: bool) -> Any:
    extractor = getattr(network, "actor", network).features_extractor
    if type(extractor).__name__ == "FlattenExtractor" and not is_named:
        return None
    # Imported here, since loading a policy needs no torch.
    from ._encoders import FrozenEncoder

    return FrozenEncoder(extractor, network.observation_space.shape[0])


def actor_layers(model: Any) -> list[tuple[Array, Array]]:
    """Copy the weights and biases of a PPO or SAC model's actor."""
    linear = [(m.weight.detach().cpu(), m.bias.detach().cpu()) for m in actor_modules(model)]
    return [(weight.numpy().T.copy(), bias.numpy().copy()) for weight, bias in linear]


def set_actor_layers(model: Any, layers: list[tuple[Array, Array]]) -> None:
    """Give a model's actor these weights and biases."""
    set_layers(actor_modules(model), layers)


def set_layers(modules: Sequence[Any], layers: Sequence[tuple[Array, Array]]) -> None:
    for module, layer in zip(modules, layers, strict=True):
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
