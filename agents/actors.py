"""Turn whatever a user calls a policy into a function of the simulator."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .._inputs import finite_array
from .._schema import unknown
from .._types import Floats
from ..loading import import_named
from ..pettingzoo_env import agent_names, stack_actions
from ..scenario import Scenario
from ..simulator import Simulator
from .learned import load_policy, pretrained_policies
from .scripted import SCRIPTS, Script


@dataclass(frozen=True)
class Actor:
    """``act`` gives (worlds, robots, dimensions) actions. A user's function gets one world."""

    act: Callable[[Simulator], Floats]
    batched: bool = True


def make_actor(policy: Any, scenario: Scenario) -> Actor:
    """Accept a name, a path, an object with SB3's ``predict``, or a dict-to-dict function."""
    if isinstance(policy, str) and policy.lower() in SCRIPTS:
        return Actor(partial(_scripted, SCRIPTS[policy.lower()]))
    if isinstance(policy, str | os.PathLike):
        policy = _load(policy, scenario)
    if hasattr(policy, "predict"):
        return Actor(partial(_predicted, policy))
    if callable(policy):
        return Actor(partial(_called, policy), batched=False)
    raise ValueError(f"expected a policy's name, path, model or function, got {policy!r:.60}")


def _load(name: str | os.PathLike[str], scenario: Scenario) -> Any:
    path, text = Path(name), str(name)
    if path.suffix == ".zip" and path.is_file():
        return _load_sb3(path)
    if text == "pretrained":
        return load_policy(scenario.name)
    if text.startswith("pretrained/") and not path.exists():
        return load_policy(path.name)
    if path.exists() or text.lower() in pretrained_policies():
        return load_policy(name)
    if ":" in text:
        return import_named(text, "policy")
    raise ValueError(unknown("policy", text, [*SCRIPTS, "pretrained", "a run folder or file"]))


def _load_sb3(path: Path) -> Any:
    import stable_baselines3 as sb3
    from stable_baselines3.common.save_util import load_from_zip_file

    data = load_from_zip_file(path, device="cpu")[0] or {}
    marks = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3}
    algorithm: Any = next((kind for key, kind in marks.items() if key in data), sb3.A2C)
    if "policy_class" not in data:
        raise ValueError(f"{path} is not a Stable-Baselines3 model")
    return algorithm.load(path, device="cpu")


def _scripted(script: Script, simulator: Simulator) -> Floats:
    return script(simulator.world)


def _predicted(model: Any, simulator: Simulator) -> Floats:
    observations, shape = simulator.observe(), simulator.world.positions.shape
    worlds, robots, size = observations.shape
    reads = model.observation_space.shape[0] if hasattr(model, "observation_space") else size
    if reads not in (size, robots * size):
        raise ValueError(
            f"the policy reads {reads} numbers, but in {simulator.scenario.name!r} a robot "
            f"observes {size} and the swarm {robots * size}"
        )
    actions = model.predict(observations.reshape(-1, reads), deterministic=True)[0]
    rows = worlds * robots * size // reads
    checked = finite_array(actions, (rows, worlds * robots * shape[2] // rows), "the policy's actions")
    return checked.reshape(shape)


def _called(function: Callable[[Any], Any], simulator: Simulator) -> Floats:
    s = simulator.scenario
    observations = dict(zip(agent_names(s), simulator.observe()[0], strict=True))
    return stack_actions(s, function(observations))[None]
