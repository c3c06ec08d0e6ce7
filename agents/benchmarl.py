"""Train with BenchMARL on our batches. It pins TorchRL, so give it a venv of its own."""

import re
import tomllib
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, cast

import numpy as np
import torch
from benchmarl.environments import TaskClass
from benchmarl.environments.vmas.common import VmasClass
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array, is_built_in
from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.pettingzoo_env import agent_names, attacker_names
from robust_swarm_env.filters import Shield, VmasShieldWrapper
from robust_swarm_env.filters._names import ShieldSource, shield_label, shield_title
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.factory import DEFAULT_SHIELD, shield_name
from robust_swarm_env.rendering.picture import draw
from robust_swarm_env.scenario._sources import ScenarioSource, builtin_scenarios
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import scenario_toml
from robust_swarm_env.simulation.attackers import attackers_view

__all__ = ["ShieldedVmasTask", "SwarmTask", "trained_policy"]

_GROUP = "robots"
_ATTACKERS = "attackers"
_POSITION = "position"
_ENDS = ("done", "terminated", "truncated")


class _Batch(EnvBase):
    """The robots that the policy steers are one group, and attackers that are agents another."""

    def __init__(
        self,
        scenario: Scenario,
        shield: ShieldSource,
        worlds: int,
        seed: int | None,
        device: Any,
        graph: bool = False,
    ) -> None:
        super().__init__(device=device, batch_size=torch.Size([worlds]))
        simulator = self.simulator = shielded_simulator(scenario, worlds, shield)
        # By group: its robots, and the lengths of an observation and of an action.
        self._groups = {
            _GROUP: (simulator.learners, simulator.observation_size, scenario.action_size)
        }
        if simulator.attackers:
            reads, gives = simulator.attacker_sizes
            self._groups[_ATTACKERS] = simulator.world.is_malicious, reads, gives
        observed, acted, rewarded = (Composite(shape=self.batch_size) for _ in range(3))
        for group, (robots, reads, gives) in self._groups.items():
            each: Any = (worlds, int(robots.sum()))
            number = Unbounded(torch.Size([*each, 1]))
            seen, action = (Bounded(-1.0, 1.0, torch.Size([*each, k])) for k in (reads, gives))
            info = Composite(cost=number.clone(), shape=each)
            observed[group] = Composite(observation=seen, info=info, shape=each)
            acted[group] = Composite(action=action, shape=each)
            rewarded[group] = Composite(reward=number, shape=each)
        self._has_graph = graph
        if graph:
            shape = torch.Size([*observed[_GROUP].shape, scenario.dimensions])
            observed[_GROUP, _POSITION] = Unbounded(shape)
        self.observation_spec = observed
        self.action_spec = acted
        self.reward_spec = rewarded
        flag = Categorical(2, torch.Size([worlds, 1]), dtype=torch.bool)
        self.full_done_spec = Composite({key: flag.clone() for key in _ENDS}, shape=self.batch_size)
        self._set_seed(seed)

    def _set_seed(self, seed: int | None) -> None:
        # Spawned streams share no episode with those of ``evaluate``.
        self.simulator.reset(np.random.default_rng(seed).spawn(self.batch_size[0]))

    def _reset(self, tensordict: Any, **_: Any) -> Any:
        wanted = None if tensordict is None else tensordict.get("_reset", None)
        self.simulator.reset(indices=None if wanted is None else np.flatnonzero(wanted.cpu()))
        each = self.simulator.world.positions.shape[:2]
        return self._seen(np.zeros(each), np.zeros((len(_ENDS), each[0]), bool))

    def _step(self, tensordict: Any) -> Any:
        given = {}
        for group, (robots, _, size) in self._groups.items():
            shape = (*self.batch_size, robots.sum(), size)
            actions = tensordict[group, "action"]
            given[group] = finite_array(actions.detach().cpu().numpy(), shape, "actions")
        s = self.simulator.scenario
        team = np.zeros((*self.batch_size, s.robots, s.action_size))
        team[:, self.simulator.learners] = given[_GROUP]
        step = self.simulator.step(team, given.get(_ATTACKERS))
        ends = [step.terminated | step.truncated, step.terminated, step.truncated]
        seen = self._seen(step.cost, np.array(ends))
        for group, (robots, _, _) in self._groups.items():
            seen.set((group, "reward"), torch.tensor(step.reward[:, robots, None]).float())
        return seen

    def render(self) -> Array:
        """Draw the first world."""
        return draw(self.simulator.world)

    def _seen(self, cost: Array, ends: Array) -> Any:
        simulator = self.simulator
        own = self.simulator.observe()
        seen = {_GROUP: own[:, simulator.learners]}
        if simulator.attackers:
            seen[_ATTACKERS] = attackers_view(simulator.attackers, simulator.world, own)
        flags: Any = dict(zip(_ENDS, ends[..., None], strict=True))
        for group, (robots, _, _) in self._groups.items():
            info = {"cost": cost[:, robots, None].astype(np.float32)}
            agents: Any = {"observation": np.ascontiguousarray(seen[group]), "info": info}
            if self._has_graph and group == _GROUP:
                agents[_POSITION] = simulator.world.positions[:, robots].astype(np.float32, "C")
            flags[group] = TensorDict(agents, seen[group].shape[:2])
        return TensorDict(flags, self.batch_size, device=self.device)


class SwarmTask(TaskClass):  # type: ignore[misc]
    """A scenario as a BenchMARL task, behind a shield or "none". Keywords override its keys.

    With ``graph``, robots also observe their "position". From that BenchMARL's ``GnnConfig`` builds
    our graph, given ``topology="from_pos"`` and ``edge_radius=comm_range``.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        shield: ShieldSource = DEFAULT_SHIELD,
        *,
        graph: bool = False,
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self._shield = shield
        self._graph = graph
        if graph and self.scenario.line_of_sight:
            raise ValueError("graph: BenchMARL links by distance alone; turn line_of_sight off")
        shield = shield_name(shield, self.scenario)
        keys = _keys(self.scenario)
        built_in = _keys(load_scenario(keys["name"])) if keys["name"] in builtin_scenarios() else {}
        changed = {key: value for key, value in keys.items() if built_in.get(key) != value}
        config = {
            "shield": "own" if isinstance(shield, Shield) else shield_title(shield),
            **changed,
        }
        # BenchMARL makes a folder of the name, and merges the results of tasks that share one.
        words = [self.scenario.name]
        if config["shield"] != DEFAULT_SHIELD:
            words.append(config["shield"])
        if changed or not isinstance(shield, str):
            words.append(f"{zlib.crc32(repr((changed, _settings(shield))).encode()):08x}")
        super().__init__("".join(x if x.isalnum() else "_" for x in "_".join(words)), config)

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        return partial(_Batch, self.scenario, self._shield, num_envs, seed, device, self._graph)

    def supports_continuous_actions(self) -> bool:
        return True

    def supports_discrete_actions(self) -> bool:
        return False

    def has_render(self, env: Any) -> bool:
        return True

    @staticmethod
    def render_callback(experiment: Any, env: Any, data: Any) -> Array:
        for logger in experiment.logger.loggers:
            _keep_video_writable(logger)
        return np.asarray(env.render())

    def max_steps(self, env: Any) -> int:
        return self.scenario.max_steps

    def group_map(self, env: Any) -> dict[str, list[str]]:
        s = self.scenario
        hostile = s.malicious if s.attack_steers else ()
        groups = {_GROUP: [name for i, name in enumerate(agent_names(s)) if i not in hostile]}
        return groups | ({_ATTACKERS: attacker_names(s)} if attacker_names(s) else {})

    def observation_spec(self, env: Any) -> Any:
        return _observed_but(env, "info")

    def info_spec(self, env: Any) -> Any:
        return _observed_but(env, "observation")

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def state_spec(self, env: Any) -> None:
        """With none, a central critic reads all robots' observations."""

    def action_mask_spec(self, env: Any) -> None:
        """Actions are continuous."""

    @staticmethod
    def env_name() -> str:
        return "robust_swarm"


class ShieldedVmasTask(VmasClass):  # type: ignore[misc]
    """One of BenchMARL's VMAS tasks, behind a shield. Keywords go to ``VmasShieldWrapper``."""

    def __init__(self, task: Any, shield: ShieldSource = DEFAULT_SHIELD, **keywords: Any) -> None:
        self._task = task
        wrapper: Any = VmasShieldWrapper
        self._wrap = partial(wrapper, shield=shield, **keywords)
        # BenchMARL merges the results of tasks that share a name.
        mark = zlib.crc32(repr((shield_label(shield), sorted(keywords.items()))).encode())
        name = re.sub(r"\W", "_", f"{task.name}_{shield_title(shield)}_{mark:08x}")
        super().__init__(name, task.config)

    def get_env_fun(self, *arguments: Any, **keywords: Any) -> Callable[[], Any]:
        make = self._task.get_env_fun(*arguments, **keywords)
        return lambda: self._wrap(make())

    def supports_discrete_actions(self) -> bool:
        return False


def _keys(scenario: Scenario) -> dict[str, Any]:
    plan = scenario.map and f"{scenario.map.source.name} {zlib.crc32(scenario.map.free.tobytes())}"
    return tomllib.loads(scenario_toml(scenario, plan or ""))


def _settings(shield: ShieldSource) -> str:
    if not isinstance(shield, Shield):
        return shield_label(shield)
    settings = shield.settings if is_built_in(type(shield)) else shield_label(shield)
    # A function's address is no part of it.
    return re.sub(r" at 0x\w+", "", repr((settings, shield.scenario.tightened)))


def _keep_video_writable(logger: Any) -> None:
    """The CSV logger's MP4 needs a torchvision that still writes video, and would end the run."""
    writer = getattr(logger, "experiment", None)
    if getattr(writer, "video_format", None) == "mp4":
        try:
            import_module("av"), import_module("torchvision.io").write_video
        except (ImportError, AttributeError, RuntimeError):
            warnings.warn(
                "torchvision cannot write MP4, so videos are saved as .pt",
                SwarmWarning,
                stacklevel=1,
            )
            cast(Any, writer).video_format = "pt"


def _observed_but(env: Any, key: str) -> Any:
    spec = env.full_observation_spec_unbatched.clone()
    for group in list(spec.keys()):
        del spec[group, key]
    return spec


def trained_policy(experiment: Any) -> Callable[[dict[str, Array]], dict[str, Array]]:
    """Return an experiment's policy, with no exploration, as a function that ``evaluate`` takes."""
    if experiment.model_config.is_rnn:
        raise ValueError("a recurrent model has a state, which a function cannot carry")
    if getattr(experiment.model_config, "position_key", None):
        raise ValueError("this model reads positions, which are in no robot's observation")
    groups = dict(zip(experiment.group_map, experiment.policy, strict=True))
    return partial(_act, groups, experiment.group_map, experiment.config.train_device)


def _act(
    networks: Any, groups: dict[str, list[str]], device: Any, observations: dict[str, Array]
) -> dict[str, Array]:
    actions: dict[str, Array] = {}
    for group, names in groups.items():
        missing = [name for name in names if name not in observations]
        if missing and group == _ATTACKERS:
            continue
        if missing:
            raise ValueError(f"this policy tells robots apart by name, and misses {missing[0]}")
        agents: Any = {"observation": np.stack([observations[name] for name in names])}
        seen = TensorDict({group: TensorDict(agents, [len(names)])}, [], device=device)
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            chosen = networks[group](seen)[group, "action"].cpu().numpy()
        actions |= dict(zip(names, chosen, strict=True))
    return actions
