"""A VMAS environment whose scenario filters the agents' forces just before the physics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from vmas.simulator.environment import Environment

from robust_swarm_env.filters._names import ShieldSource

from .core import MOST_DRAWS, ExternalShield, no_safe_start, with_own_infos
from .vmas import VmasAdapter


class ShieldedEnvironment(Environment):  # type: ignore[misc]
    """It shares its world with the environment that it wraps."""

    def __init__(
        self, env: Any, shield: ShieldSource, limits: Mapping[str, Any] | None, redraw_starts: bool
    ) -> None:
        if not isinstance(env, Environment):
            raise TypeError("VmasShieldWrapper wraps vmas.make_env(...), or TorchRL's VmasEnv")
        if isinstance(env, ShieldedEnvironment):
            raise ValueError("this environment already has a shield")
        self.__dict__.update(vars(env))
        adapter = VmasAdapter(env)
        external = ExternalShield(adapter, shield, limits)
        if redraw_starts:
            external.require_proof()
        self.shield = external.shield
        self.scenario = _ShieldedScenario(env.scenario, adapter, external, redraw_starts)
        if redraw_starts:
            self.reset()
        else:
            external.begin(np.arange(self.num_envs))


class _ShieldedScenario:
    """Passes on all but the hooks around a step and a reset."""

    def __init__(
        self, scenario: Any, adapter: VmasAdapter, shield: ExternalShield, redraws: bool
    ) -> None:
        vars(self).update(_scenario=scenario, _adapter=adapter, _shield=shield, _redraws=redraws)

    def __getattr__(self, name: str) -> Any:
        # Unpickling asks for attributes before ``_scenario`` exists.
        if name == "_scenario":
            raise AttributeError(name)
        return getattr(self._scenario, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._scenario, name, value)

    def env_reset_world_at(self, env_index: int | None) -> None:
        self._scenario.env_reset_world_at(env_index)
        every = np.arange(self._scenario.world.batch_dim)
        worlds = every if env_index is None else every[[int(env_index)]]
        for _ in range(MOST_DRAWS):
            worlds = worlds[~self._shield.begin(worlds)]
            if not (self._redraws and len(worlds)):
                return
            for index in worlds.tolist():
                self._scenario.env_reset_world_at(index)
        raise no_safe_start()

    def pre_step(self) -> None:
        self._scenario.pre_step()
        self._adapter.action(self._shield.filter(self._adapter.forces()))

    def post_step(self) -> None:
        self._shield.judge()
        self._scenario.post_step()

    def info(self, agent: Any) -> dict[str, Any]:
        shield = self._shield
        numbers = np.zeros((3, len(shield.status)), np.float32)
        numbers[0] = shield.status
        if agent in self._adapter.robots:
            robot = self._adapter.robots.index(agent)
            numbers[1:] = shield.intervention[:, robot], shield.cost[:, robot]
        status, intervention, cost = torch.from_numpy(numbers).to(agent.device)
        own = {"status": status, "intervention": intervention, "cost": cost}
        return with_own_infos(self._scenario.info(agent), own)
