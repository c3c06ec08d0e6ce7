"""Put a shield in front of a PettingZoo environment."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

from pettingzoo import ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.pettingzoo_env import Infos, Observations, SwarmParallelEnv, Transition
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.simulation.simulator import checked_penalty

from ._external.mpe import MpeAdapter, is_mpe
from ._external.wrappers import AdapterSource, OneWorld
from ._names import ShieldSource
from .base import Shield
from .factory import DEFAULT_SHIELD, shield_for


class ShieldWrapper(BaseParallelWrapper[str, Array, Array]):
    """Projects the agents' actions onto the safe set before each step.

    Args:
        env: a PettingZoo parallel environment: ours, one of mpe2, or any that has an ``adapter``.
        shield: a name, a class, a table with settings, or a shield from ``make_shield``.
        intervention_penalty: each robot's reward falls by this times dt * intervention^2.
        limits: for another simulator, scenario keys such as ``comm_range``, ``leaders`` and
            ``robustness``. With none, only collisions are prevented.
        adapter: a ``SimulatorAdapter`` for a simulator of your own, or its class.
        redraw_starts: reset another simulator until its start is safe. Otherwise the status is
            ``recovering`` until a safe state is reached.

    In our own environment, ``reset`` raises UnsafeStartError for a start that is not safe.
    """

    def __new__(cls, env: Any = None, *_: Any, **keywords: Any) -> "ShieldWrapper":
        is_other = keywords.get("adapter") is not None or is_mpe(env)
        return super().__new__(_OtherShieldWrapper if is_other and cls is ShieldWrapper else cls)

    def __init__(
        self,
        env: ParallelEnv[str, Array, Array],
        shield: ShieldSource = DEFAULT_SHIELD,
        *,
        intervention_penalty: float = 0.0,
        limits: Mapping[str, Any] | None = None,
        adapter: AdapterSource | None = None,
        redraw_starts: bool = False,
    ) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(env, ParallelEnv):
            raise TypeError(
                "ShieldWrapper wraps a parallel_env(...); convert to AEC after. Give gym.make its "
                "shield= keyword, and use GymShieldWrapper or VmasShieldWrapper for others"
            )
        if isinstance(getattr(env, "shield", None), Shield) or isinstance(env, ShieldWrapper):
            raise ValueError("this environment already has a shield")
        super().__init__(env)
        self._penalty = checked_penalty(intervention_penalty)
        if isinstance(self, _OtherShieldWrapper):
            self._world = OneWorld(env, shield, adapter or MpeAdapter, limits, redraw_starts)
            if adapter is None:
                # mpe2 has a state already, so what cannot be shielded is refused at once.
                self._world.external  # noqa: B018
            return
        if not isinstance(core, SwarmParallelEnv):
            raise TypeError(
                "this simulator is unknown; describe it with adapter=, a SimulatorAdapter"
            )
        if limits or redraw_starts:
            raise ValueError("limits and redraw_starts are for other simulators; set scenario keys")
        self.shield = shield_for(shield, core.scenario)
        self.simulator = core.simulator

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        if upcoming := self.simulator.upcoming:
            # The change may have been asked of the bare environment, which has no shield.
            self.simulator.upcoming = upcoming[0], self.shield.refit(upcoming[0])
        with self._shielded():
            return self.env.reset(seed=seed, options=options)

    def step(self, actions: dict[str, Array]) -> Transition:
        with self._shielded():
            return self.env.step(actions)

    def set_scenario(self, scenario: ScenarioSource | None = None, **overrides: Any) -> None:
        """Change the scenario from the next episode on, if the shield can keep it safe."""
        with self._shielded():
            cast(SwarmParallelEnv, self.unwrapped).set_scenario(scenario, **overrides)

    @contextmanager
    def _shielded(self) -> Iterator[None]:
        """Lend the simulator the shield, so that it acts after every wrapper and hostile robot."""
        simulator = self.simulator
        simulator.shield = self.shield
        simulator.intervention_penalty = self._penalty
        try:
            yield
        finally:
            # A reset may have taken up the shield of a new scenario.
            self.shield = simulator.shield
            simulator.shield = None
            simulator.intervention_penalty = 0.0

    def __getattr__(self, name: str) -> Any:
        # Unpickling asks for attributes before ``env`` exists.
        if name == "env":
            raise AttributeError(name)
        return super().__getattr__(name)


class _OtherShieldWrapper(ShieldWrapper):
    """What ``ShieldWrapper`` is around another simulator."""

    _world: OneWorld

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        observations, infos = self._world.reset(seed, options)
        self.shield = self._world.external.shield
        return observations, self._with_infos(infos)

    def step(self, actions: dict[str, Array]) -> Transition:
        observations, rewards, terminated, truncated, infos = self._world.step(actions)
        if self._penalty:
            fines = self._penalty * self.shield.scenario.dt * self._world.external.intervention**2
            by_agent = dict(zip(self._world.adapter.agents(), fines[0].tolist(), strict=True))
            rewards = {agent: rewards[agent] - by_agent.get(agent, 0.0) for agent in rewards}
        return observations, rewards, terminated, truncated, self._with_infos(infos)

    def set_scenario(self, scenario: ScenarioSource | None = None, **overrides: Any) -> None:
        raise ValueError("another simulator has no scenario of ours to change")

    def _with_infos(self, infos: Infos) -> Infos:
        robots = {agent: [robot] for robot, agent in enumerate(self._world.adapter.agents())}
        return {x: self._world.with_infos(infos[x], robots.get(x, [])) for x in infos}
