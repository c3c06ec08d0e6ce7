"""Put a shield around the environment of another simulator."""

from abc import ABCMeta
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, cast

import gymnasium as gym
import numpy as np

from robust_swarm_env.filters._names import DEFAULT_SHIELD, ShieldSource
from robust_swarm_env.simulation.shielding import STATUS_NAMES

from .adapter import SimulatorAdapter
from .core import MOST_DRAWS, ExternalShield, no_safe_start, with_own_infos

AdapterSource = SimulatorAdapter | type[SimulatorAdapter]


class OneWorld:
    """Resets and steps an environment of one world, behind a shield."""

    def __init__(
        self,
        env: Any,
        shield: ShieldSource,
        adapter: AdapterSource,
        limits: Mapping[str, Any] | None,
        redraw_starts: bool,
    ) -> None:
        self._env = env
        self.adapter = adapter(env) if isinstance(adapter, type) else adapter
        if not isinstance(self.adapter, SimulatorAdapter):
            raise TypeError("adapter: expected a subclass of filters.SimulatorAdapter")
        self._make: Callable[[], ExternalShield] = partial(
            ExternalShield, self.adapter, shield, limits
        )
        self._redraws = redraw_starts

    @cached_property
    def external(self) -> ExternalShield:
        """It is made on demand, since many simulators have no state before their first reset."""
        external = self._make()
        if self._redraws:
            external.require_proof()
        return external

    def reset(self, seed: int | None, options: dict[str, Any] | None) -> Any:
        for draw in range(MOST_DRAWS):
            start = self._env.reset(seed=None if draw else seed, options=options)
            if self.external.begin(np.zeros(1, np.int64))[0] or not self._redraws:
                return start
        raise no_safe_start()

    def step(self, action: Any) -> Any:
        forces = self.external.filter(self.adapter.forces(action))[0]
        transition = self._env.step(self.adapter.action(forces, action))
        self.external.judge()
        return transition

    def with_infos(self, info: Mapping[str, Any], robots: slice | list[int]) -> dict[str, Any]:
        """Add the status, and the means over some robots."""
        external = self.external
        own = {"status": STATUS_NAMES[external.status[0]]}
        for key, values in (("intervention", external.intervention), ("cost", external.cost)):
            chosen = values[0, robots]
            own[key] = float(chosen.mean()) if chosen.size else 0.0
        return with_own_infos(info, own)


class GymShieldWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Puts a shield around a Gymnasium environment of your own. See ``ShieldWrapper``."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        shield: ShieldSource = DEFAULT_SHIELD,
        *,
        adapter: AdapterSource,
        limits: Mapping[str, Any] | None = None,
        redraw_starts: bool = False,
    ) -> None:
        given = {"shield": shield, "adapter": adapter, "limits": limits}
        gym.utils.RecordConstructorArgs.__init__(
            self, **given, redraw_starts=redraw_starts, _disable_deepcopy=True
        )
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.action_space, gym.spaces.Box | gym.spaces.Dict | gym.spaces.Tuple):
            raise ValueError("no discrete action is a correction; give the robots continuous ones")
        self._world = OneWorld(env, shield, adapter, limits, redraw_starts)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self._world.reset(seed, options)
        return observation, self._world.with_infos(info, slice(None))

    def step(self, action: Any) -> Any:
        *transition, info = self._world.step(action)
        return *transition, self._world.with_infos(info, slice(None))


class VmasShieldWrapper(metaclass=ABCMeta):  # noqa: B024
    """Puts a shield around a batch of VMAS. See ``ShieldWrapper`` for the arguments.

    Given ``vmas.make_env(...)``, it is such an environment itself. Given TorchRL's ``VmasEnv`` or
    ``VmasWrapper``, it is a TorchRL environment. ``status`` is a place in ``list(Status)``.
    """

    def __new__(
        cls,
        env: Any,
        shield: ShieldSource = DEFAULT_SHIELD,
        *,
        limits: Mapping[str, Any] | None = None,
        redraw_starts: bool = False,
    ) -> Any:
        # Imported here, since VMAS is optional.
        from .vmas_env import ShieldedEnvironment

        VmasShieldWrapper.register(ShieldedEnvironment)
        if not any(kind.__name__ == "VmasWrapper" for kind in type(env).__mro__):
            return ShieldedEnvironment(env, shield, limits, redraw_starts)
        from torchrl.envs.libs.vmas import VmasWrapper

        shielded = ShieldedEnvironment(env._env, shield, limits, redraw_starts)  # noqa: SLF001
        return cast(Any, VmasWrapper)(
            shielded, categorical_actions=env.categorical_actions, group_map=env.group_map
        )
