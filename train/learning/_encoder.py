"""A recipe's ``encoder``. Nothing here needs torch."""

import warnings
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.values import encoded
from robust_swarm_env.scenario.components import Configured, split, stored_name
from robust_swarm_env.simulation.observations import neighbor_slots, observation_shapes
from robust_swarm_env.simulation.simulator import Simulator

# These two run in NumPy too, so they are part of the policy's own network.
FLAT, POOLING = "flat", "pooling"
_NAMES = (FLAT, POOLING, "trimmed")


def checked_encoder(given: Any) -> Any:
    name, settings = split(given)
    if isinstance(name, str) and ":" not in name:
        name = name.strip().lower()
        if name not in _NAMES:
            raise ValueError(f"{unknown('encoder', name, _NAMES)} (write your own as module:Class)")
        if settings and name in (FLAT, POOLING):
            raise ValueError(f"{next(iter(settings))}: is no setting; {name} has none")
    elif not isinstance(name, str | type):
        raise ValueError("expected a name, module:Class, a class, or a table with one as its name")
    return Configured(name=name, **settings) if settings else name


def is_extractor(encoder: Any) -> bool:
    return encoder not in (FLAT, POOLING)


def stored_encoder(encoder: Any) -> Any:
    name, settings = split(encoder)
    try:
        written = encoded(settings)
    except TypeError:
        raise ValueError(
            "encoder: a run folder cannot hold its settings; use plain values"
        ) from None
    return {"name": stored_name(name, {}), **written} if settings else stored_name(name, {})


def observed_in(simulator: Simulator) -> dict[str, Any]:
    """Return what an encoder may ask for, as a policy's file holds it."""
    return {
        "size": simulator.observation_size,
        "layout": {name: [x.start, x.stop] for name, x in simulator.observation_layout.items()},
        "shapes": observation_shapes(simulator.world),
        "max_malicious": simulator.scenario.max_malicious,
    }


def pooled_slots(simulator: Simulator) -> tuple[int, int, int]:
    """Return where the messages begin, their slots and their width; with none, the neighbours'."""
    if "messages" not in simulator.observation_layout:
        return neighbor_slots(simulator.scenario)
    slots, width = simulator.world.heard.shape[2:]
    return simulator.observation_layout["messages"].start, slots, width


def require_fitting_encoder(encoder: Any, simulator: Simulator) -> None:
    if encoder == POOLING and not pooled_slots(simulator)[1]:
        raise ValueError("encoder: has no neighbours to pool, since observed_neighbors is 0")
    if not is_extractor(encoder):
        return
    from robust_swarm_env.agents._encoders import make_encoder

    s = simulator.scenario
    needed = getattr(make_encoder(encoder, observed_in(simulator)), "needed_senders", 0)
    for key in ("robustness", "message_slots"):
        if getattr(s, key) < needed:
            warnings.warn(
                f"{key}: is below the {needed} senders that the encoder needs, so robots may get "
                "nothing from their messages",
                SwarmWarning,
                stacklevel=1,
            )
