"""Check what components answer, above all the metrics that go into infos and reports."""

from collections.abc import Mapping
from typing import Any

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Floats
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.state import World

from .monitor import KINDS
from .step import CAUSE_KEYS

# What an episode, a summary or a row of results holds under every task.
STANDARD = frozenset(
    {
        *("seed", "seeds", "run", "policy", "shield", "episodes", "lost", "steps", "time"),
        *("success", "return", "unsafe", "unsafe_upper_bound", *KINDS),
        *("consensus_error", "intervention", "fallback", "recovering", "not_f_local"),
        *("stalled", "held_by", *(f"held_by_{cause}" for cause in CAUSE_KEYS)),
    }
)
_TAKEN = STANDARD | {
    *("cost", "violations", "proposed_action", "applied_action", "status", "barriers"),
    *("is_success", "f_local", "hostile_contact", "mover_contact", "layout_seed", "episode"),
    *(
        "barrier_breach",
        "largest_error",
        "lagging",
        "final_obs",
        "final_info",
        "terminal_observation",
    ),
}


def checked_metrics(component: Any, world: World) -> dict[str, Floats]:
    """Return copies of a component's ``episode_metrics``, or say what is wrong with them."""
    given = ask(component.episode_metrics, world)
    if isinstance(given, dict) and not given:
        return {}
    source = f"{type(component).__name__}.episode_metrics()"
    if not isinstance(given, Mapping):
        raise ValueError(f"{source} must return a dict of arrays, got {brief(given)}")
    for name in given:
        if not _is_free(name, given):
            raise ValueError(f"{source}: {brief(name)} is not free as the name of a metric")
    shape = world.steps.shape
    return {name: finite_array(given[name], shape, f"{source}[{name!r}]") for name in given}


def _is_free(name: Any, others: Mapping[Any, Any]) -> bool:
    if not isinstance(name, str) or name in _TAKEN or name.endswith("_interval"):
        return False
    # Gymnasium's batches keep a mask for each key under that key with an underscore.
    return not (name.startswith("_") and (name[1:] in others or name[1:] in _TAKEN))


def from_task(world: World, method: str, shape: tuple[int, ...]) -> Floats:
    """Call a method of the task, and check its answer."""
    value = ask(getattr(world.task, method), world)
    try:
        return finite_array(value, shape, f"{type(world.task).__name__}.{method}()")
    except ValueError as error:
        axes = ("worlds", "robots", "observation_size")[: len(shape)]
        raise ValueError(f"{error}; its axes are {', '.join(axes)}") from None
