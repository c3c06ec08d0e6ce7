"""Turn whatever a user calls a policy into a function of the simulator."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Floats
from robust_swarm_env.envs.pettingzoo_env import agent_names, stack_actions
from robust_swarm_env.scenario.loading import import_named
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from .learned import load_policy, pretrained_policies
from .scripted import SCRIPTS, Script


@dataclass(frozen=True)
class BatchPolicy:
    """``act`` gives (worlds, robots, dimensions) actions. A user's function gets one world."""

    act: Callable[[Simulator], Floats]
    batched: bool = True


def batch_policy(policy: Any, scenario: Scenario) -> BatchPolicy:
    """Accept a name, a path, an object with SB3's ``predict``, or a dict-to-dict function."""
    policy = load_any(policy, scenario)
    if isinstance(policy, str):
        return BatchPolicy(partial(_scripted, SCRIPTS[policy]))
    if hasattr(policy, "predict"):
        return BatchPolicy(partial(_predicted, policy))
    if callable(policy):
        return BatchPolicy(partial(_called, policy), batched=False)
    raise ValueError(f"expected a policy's name, path, model or function, got {policy!r:.60}")


def load_any(policy: Any, scenario: Scenario | None) -> Any:
    """Load what a name or a path stands for. A script stays a name, and an object as it is."""
    if not isinstance(policy, str | os.PathLike):
        return policy
    path, name = Path(policy), str(policy).strip().lower()
    if isinstance(policy, str) and name in SCRIPTS:
        return name
    if path.suffix == ".zip" and path.is_file():
        return _load_sb3(path)
    if path.exists() or name in pretrained_policies():
        return load_policy(policy)
    if name == "pretrained":
        return scenario and load_policy(scenario.name)
    if name.startswith("pretrained/"):
        return load_policy(path.name)
    if ":" in name:
        return import_named(str(policy), "policy")
    if len(path.parts) > 1 or path.suffix:
        raise ValueError(f"policy: there is no file or run folder {policy}")
    raise ValueError(unknown("policy", name, [*SCRIPTS, "pretrained", *pretrained_policies()]))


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
    checked = finite_array(
        actions, (rows, worlds * robots * shape[2] // rows), "the policy's actions"
    )
    return checked.reshape(shape)


def _called(function: Callable[[Any], Any], simulator: Simulator) -> Floats:
    s = simulator.scenario
    observations = dict(zip(agent_names(s), simulator.observe()[0], strict=True))
    return stack_actions(s, function(observations))[None]
