"""Put a shield in front of a PettingZoo environment."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from pettingzoo import ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from robust_swarm_env._support.types import Array
from robust_swarm_env.envs.pettingzoo_env import Infos, Observations, SwarmParallelEnv, Transition
from robust_swarm_env.scenario.loading import ScenarioSource
from robust_swarm_env.simulation.simulator import checked_penalty

from ._names import ShieldSource
from .base import Shield
from .factory import DEFAULT_SHIELD, shield_for


class ShieldWrapper(BaseParallelWrapper[str, Array, Array]):
    """Projects the agents' actions onto the safe set before each step.

    Args:
        env: from ``parallel_env``, wrapped or not.
        shield: a name, or a shield from ``make_shield``.
        intervention_penalty: each robot's reward falls by this times dt * intervention^2.

    ``reset`` raises UnsafeStartError for a start that the shield cannot keep safe.
    """

    def __init__(
        self,
        env: ParallelEnv[str, Array, Array],
        shield: ShieldSource = DEFAULT_SHIELD,
        *,
        intervention_penalty: float = 0.0,
    ) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(env, ParallelEnv) or not isinstance(core, SwarmParallelEnv):
            raise TypeError(
                "ShieldWrapper wraps robust_swarm_env.parallel_env(...); convert to AEC after, "
                "and give gym.make its shield= keyword instead"
            )
        if isinstance(getattr(env, "shield", None), Shield):
            raise ValueError("this environment already has a shield")
        super().__init__(env)
        self.shield = shield_for(shield, core.scenario)
        self._penalty = checked_penalty(intervention_penalty)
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
        simulator.shield, simulator.intervention_penalty = self.shield, self._penalty
        try:
            yield
        finally:
            # A reset may have taken up the shield of a new scenario.
            self.shield = simulator.shield
            simulator.shield, simulator.intervention_penalty = None, 0.0

    def __getattr__(self, name: str) -> Any:
        # Unpickling asks for attributes before ``env`` exists.
        if name == "env":
            raise AttributeError(name)
        return super().__getattr__(name)
