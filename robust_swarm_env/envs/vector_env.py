"""The Gymnasium adapter of a batch. It behaves as ``SyncVectorEnv`` over single environments."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Array, Bools
from robust_swarm_env.simulation.attackers import require_no_agents
from robust_swarm_env.simulation.simulator import Simulator

from .adapter import RENDER_MODES, Adapter, WorldView, look_up, unit_box


class SwarmVectorEnv(Adapter, VectorEnv[Array, Array, Array]):
    """A batch of ``SwarmEnv`` in one simulator. ``positions`` and its kin have a row a world."""

    shown = slice(None)

    def __init__(
        self,
        simulator: Simulator,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"render_modes": RENDER_MODES, "autoreset_mode": self.autoreset_mode}
        self._show(simulator, render_mode)
        require_no_agents(s := simulator.scenario)
        self.num_envs = len(simulator.world.steps)
        self.single_observation_space = unit_box(s.robots * simulator.observation_size)
        self.single_action_space = unit_box(s.robots * s.action_size)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._views = [WorldView(simulator, index, render_mode) for index in range(self.num_envs)]
        self._finished = np.zeros(self.num_envs, dtype=bool)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset every world, or those of ``options["reset_mask"]``. World i gets ``seed + i``."""
        seeds: list[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = [seed + i for i in range(self.num_envs)]
        elif seed is not None:
            seeds = list(seed)
        if len(seeds) != self.num_envs:
            raise ValueError(f"expected {self.num_envs} seeds, got {len(seeds)}")
        mask = self._checked((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        chosen = np.flatnonzero(mask)
        self.simulator.reset([seeds[i] for i in chosen], chosen, options)
        self._finished = self._finished & ~mask
        self._refresh()
        return self._observe(), self._with_resets({}, mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        simulator = self.simulator
        shape = self.num_envs, self.scenario.robots, simulator.action_size
        actions = finite_array(actions, (shape[0], shape[1] * shape[2]), "actions")
        if self.autoreset_mode == AutoresetMode.DISABLED and self._finished.any():
            raise RuntimeError(f"reset the finished worlds {np.flatnonzero(self._finished)} first")
        resting = self._finished
        ending = bool(simulator.upcoming)
        step = simulator.step(actions.reshape(shape))
        live = ~resting
        reward = step.reward[:, self.simulator.world.is_controlled].mean(axis=1)
        terminated = step.terminated & live
        truncated = (step.truncated | ending) & live & ~terminated
        report = simulator.swarm_info(step)
        info = _masked(report, live)
        finished = terminated | truncated
        if self.autoreset_mode == AutoresetMode.SAME_STEP and finished.any():
            last = np.full(self.num_envs, None, dtype=object)
            for index, row in zip(np.flatnonzero(finished), self._observe()[finished], strict=True):
                last[index] = row
            info = _masked(report, ~finished)
            info |= _masked({"final_obs": last, "final_info": report}, finished)
            resting = finished
            finished = np.zeros_like(finished)
        if ending and not resting.all():
            # A new scenario needs all worlds to reset together, so these rest one step more.
            finished = finished | resting
        elif resting.any():
            self.simulator.reset(indices=np.flatnonzero(resting))
            info = self._with_resets(info, resting)
        self._finished = finished
        self._refresh()
        return self._observe(), np.where(live, reward, 0.0), terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode != "rgb_array":
            return super().render()
        return tuple(view.render() for view in self._views)

    def close(self, **keywords: Any) -> None:
        Adapter.close(self)
        VectorEnv.close(self, **keywords)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Call a method of each world, or read an attribute of each."""
        if name in ("reset", "step", "close"):
            raise ValueError(f"call {name}() on the batch itself")
        if name == "set_scenario":
            self.set_scenario(*arguments, **keywords)
            return (None,) * self.num_envs
        name = f"single_{name}" if name in ("observation_space", "action_space") else name
        found = [look_up(name, view, self) for view in self._views]
        return tuple(each(*arguments, **keywords) if callable(each) else each for each in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each world."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each world, to one value or to a list of them."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"expected {self.num_envs} values, got {len(values)}")
        if name != "scenario":
            for view, value in zip(self._views, values, strict=True):
                setattr(view, name, value)
        elif any(value != values[0] for value in values):
            raise ValueError("the worlds of a batch share one scenario")
        else:
            self.set_scenario(values[0])

    def _checked(self, mask: Any) -> Bools:
        # A list of flags means what an array of them does.
        array = np.asarray(mask)
        if array.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must have shape ({self.num_envs},), got {array.shape}")
        if array.dtype != bool:
            raise TypeError(f"reset_mask must hold booleans, got {array.dtype}")
        if not array.any():
            raise ValueError("reset_mask must choose at least one world")
        return array

    def _observe(self) -> Array:
        return self.simulator.observe().reshape(self.num_envs, -1)

    def _with_resets(self, info: dict[str, Any], reset: Bools) -> dict[str, Any]:
        return _overlaid(info, _masked(self.simulator.swarm_info(), reset), reset)


def _overlaid(info: dict[str, Any], new: dict[str, Any], chosen: Bools) -> dict[str, Any]:
    """Give the ``chosen`` worlds their entries of ``new``."""
    merged = dict(info)
    for key, value in new.items():
        if key not in info:
            merged[key] = value
        elif isinstance(value, dict):
            merged[key] = _overlaid(info[key], value, chosen)
        else:
            merged[key] = info[key].copy()
            merged[key][chosen] = value[chosen]
    return merged


def _masked(info: dict[str, Any], live: Bools) -> dict[str, Any]:
    """Blank the worlds that are not ``live``, and add Gymnasium's ``_key`` masks."""
    masked: dict[str, Any] = {}
    all_live = live.all()
    for key, value in info.items():
        if isinstance(value, dict):
            masked[key] = _masked(value, live)
        elif all_live:
            masked[key] = value
        else:
            masked[key] = value.copy()
            masked[key][~live] = None if value.dtype == object else 0
        masked[f"_{key}"] = live.copy()
    return masked
