"""Turn whatever a user calls a policy into a function of the simulator."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.quiet import quietly
from robust_swarm_env._support.schema import brief, unknown
from robust_swarm_env._support.types import Floats
from robust_swarm_env.envs.pettingzoo_env import agent_names, stack_actions
from robust_swarm_env.scenario.components import import_named
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.tasks.base import Script

from ._onnx import OnnxPolicy
from .learned import Policy
from .policy_files import hides_built_in, load_policy, pretrained_policies
from .scripted import script_actions, scripts_for

_MEANING = ("dynamics", "observed_neighbors", "observe_witness", "observe_place", "observe_route")


@dataclass(frozen=True)
class BatchPolicy:
    """``act`` gives (worlds, robots, action size). A user's function gets one world."""

    act: Callable[[Simulator], Floats]
    batched: bool = True


def batch_policy(policy: Any, scenario: Scenario) -> BatchPolicy:
    """Accept a name, a path, an object with SB3's ``predict``, or a dict-to-dict function."""
    policy = load_any(policy, scenario)
    if isinstance(policy, str):
        return BatchPolicy(partial(_scripted, scripts_for(scenario)[policy]))
    if isinstance(policy, Policy) and policy.about.get("role") == "attacker":
        raise ValueError("policy: this is an attacker; evaluate a team with --set attack=RUN")
    if hasattr(policy, "predict"):
        return BatchPolicy(_Predictor(policy))
    if callable(policy):
        return BatchPolicy(partial(_called, policy), batched=False)
    raise ValueError(f"expected a policy's name, path, model or function, got {brief(policy)}")


def load_any(policy: Any, scenario: Scenario | None, vec_normalize: Any = None) -> Any:
    """Load what a name or a path stands for. A script stays a name, and an SB3 model is trimmed."""
    is_named = isinstance(policy, str | os.PathLike)
    if is_named and is_model_file(policy):
        # Imported on demand here and below: other policies need no torch.
        from .models import saved_model

        return saved_model(Path(policy), vec_normalize)
    if is_named and Path(policy).suffix.lower() == ".onnx" and os.path.isfile(policy):
        policy = OnnxPolicy(Path(policy))
        is_named = False
    policy = _load_named(policy, scenario) if is_named else policy
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if sb3 and isinstance(policy, sb3.BaseAlgorithm):
        from .models import live_model

        return live_model(policy, vec_normalize)
    if vec_normalize is not None:
        raise ValueError("vec_normalize: only a Stable-Baselines3 model or its .zip takes one")
    return policy


def is_model_file(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".zip" and os.path.isfile(path)


def _load_named(policy: str | os.PathLike[str], scenario: Scenario | None) -> Any:
    path = Path(policy)
    name = str(policy).strip().lower()
    if isinstance(policy, str) and name in scripts_for(scenario) and not hides_built_in(policy):
        return name
    if os.path.exists(path) or name in pretrained_policies():
        return load_policy(policy)
    if name == "pretrained":
        if scenario and scenario.name.strip().lower() not in pretrained_policies():
            raise ValueError(
                f"policy: none is shipped for {brief(scenario.name)}; give a run folder, a script "
                f"such as guided, or pretrained/NAME with one of {', '.join(pretrained_policies())}"
            )
        roomy = f"{scenario.name}-room-to-stop" if scenario and scenario.room_to_stop else ""
        return scenario and _shipped(roomy if roomy in pretrained_policies() else scenario.name)
    if name.startswith("pretrained/"):
        return _shipped(path.name)
    if ":" in name:
        return import_named(str(policy), "policy")
    if len(path.parts) > 1 or path.suffix:
        raise ValueError(f"policy: there is no file or run folder {policy!s:.300}")
    raise ValueError(
        unknown("policy", name, [*scripts_for(scenario), "pretrained", *pretrained_policies()])
    )


def _shipped(name: str) -> Any:
    return load_policy(pretrained_policies().get(name.strip().lower(), name))


def _scripted(script: Script, simulator: Simulator) -> Floats:
    return script_actions(script, simulator.world)


class _Predictor:
    """Runs an object with SB3's ``predict``, and carries its recurrent state through an episode."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._state = None
        self._takes = inspect.signature(model.predict).parameters

    def __call__(self, simulator: Simulator) -> Floats:
        model = self._model
        observations = simulator.observe()
        worlds, robots, size = observations.shape
        shape = worlds, robots, simulator.scenario.action_size
        reads = model.observation_space.shape[0] if hasattr(model, "observation_space") else size
        _require_fit(model, reads, size, simulator.scenario)
        rows = worlds * robots * size // reads
        starting = not simulator.world.steps.any()
        memory = (
            {"episode_start": np.full(rows, starting)} if "episode_start" in self._takes else {}
        )
        if self._state is not None and not starting:
            memory["state"] = self._state
        answer = model.predict(observations.reshape(-1, reads), deterministic=True, **memory)
        self._state = answer[1] if len(answer) > 1 else None
        wanted = (rows, worlds * robots * shape[2] // rows)
        return finite_array(answer[0], wanted, "the policy's actions").reshape(shape)


def _require_fit(model: Any, reads: int, size: int, s: Scenario) -> None:
    """Refuse a model that is for neither one robot, which observes ``size``, nor this swarm."""
    gives = getattr(getattr(model, "action_space", None), "shape", None)
    steered = gives[0] / s.action_size if gives else None
    if any(reads == count * size and steered in (None, count) for count in (1, s.robots)):
        return
    hint = ""
    if steered and reads == steered * size:
        hint = f"; it steers a swarm of {steered:g} robots, not {s.robots}"
    elif steered in (1, s.robots) and reads % (steered * size) == 0:
        hint = "; stacked frames are not applied here"
    raise ValueError(
        f"the policy reads {reads} numbers, but in {s.name!r} a robot observes {size} and the "
        f"swarm {s.robots * size}{hint}"
    )


def warn_of_other_meaning(policy: Any, scenario: Scenario) -> None:
    """Warn where a learned policy's numbers fit, but mean something else than in its training."""
    if not isinstance(policy, Policy) or policy.scenario is None:
        return
    cause = ""
    with quietly(), suppress(ValueError):
        own = load_scenario(policy.scenario)
        changed = [key for key in _MEANING if getattr(own, key) != getattr(scenario, key)]
        cause = ", ".join(f"{key} = {getattr(own, key)}" for key in changed)
    if cause:
        warnings.warn(
            f"this policy was trained with {cause}, and may act wrongly", SwarmWarning, stacklevel=1
        )


def _called(function: Callable[[Any], Any], simulator: Simulator) -> Floats:
    s = simulator.scenario
    worlds = (dict(zip(agent_names(s), seen, strict=True)) for seen in simulator.observe())
    return np.array([stack_actions(s, function(observations)) for observations in worlds])
