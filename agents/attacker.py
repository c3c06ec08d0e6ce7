"""Attackers that learn: how they are trained against a frozen team, and how they then attack."""

import copy
import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Bools, Floats, Floats32, Ints
from robust_swarm_env.network._sharing import slot_shape
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.attackers import AgentAttack, attackers_view
from robust_swarm_env.simulation.observations import observe_all
from robust_swarm_env.simulation.shielding import BatchShield
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.state import World

from .learned import Policy
from .policies import batch_policy
from .policy_files import load_policy, policy_file

SHIPPED = Path(__file__).parent / "pretrained/attackers"
_SENSES = ("observed_neighbors", "observed_movers", "observe_witness", "observe_place")


class LearnedAttack(AgentAttack):
    """Attackers that follow a policy. ``content`` is its file, which travels with a scenario."""

    needs_actions = False
    stored_name = "attacker.npz"

    def __init__(self, policy: Policy, content: bytes = b"") -> None:
        super().__init__(**policy.about["attack"])
        self.policy = policy
        self.content = content
        self._senses: dict[str, Any] | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LearnedAttack) and self.content == other.content

    def __hash__(self) -> int:
        return hash(self.content)

    def __repr__(self) -> str:
        return f"<an attacker learned on {self.policy.about['scenario']}>"

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        super().reset(world, index, rng)
        if self._senses is None:
            self._senses = self.policy.about.get("senses") or self._guessed_senses(world)

    def _guessed_senses(self, world: World) -> dict[str, Any]:
        """A file of an earlier version names only its scenario."""
        self._senses = senses_of(world.scenario)
        name = self.policy.about["scenario"]
        fits = self.observe(world).shape[2:] == self.policy.observation_space.shape
        return (
            self._senses
            if fits or name not in builtin_scenarios()
            else senses_of(load_scenario(name))
        )

    def observe(self, world: World, own: Floats32 | None = None) -> Floats32:
        """Observe as in training, whatever the team observes here."""
        senses = self._senses or senses_of(world.scenario)
        if own is None:
            trained = copy.copy(world)
            keys = {key: senses[key] for key in _SENSES}
            trained.scenario = world.scenario.model_copy(update=keys)
            trained.heard = _as_trained(world, senses)
            own = observe_all(trained)
        return super().observe(world, own)

    def _seen_robots(self, world: World) -> int:
        return int(self._senses["robots"]) if self._senses else world.scenario.robots

    def motion(self, world: World) -> Floats:
        seen = self.observe(world)
        if seen.shape[2:] != self.policy.observation_space.shape:
            raise ValueError(
                f"attack: this attacker learned on {self.policy.about['scenario']!r}, and reads "
                f"{self.policy.observation_space.shape[0]} numbers, not the {seen.shape[2]} here"
            )
        # What it never learned to forge, it passes on truthfully.
        actions = np.zeros((*seen.shape[:2], self.action_size(world)))
        chosen = self.policy.predict(seen)[0][..., : actions.shape[2]]
        actions[..., : chosen.shape[2]] = chosen
        self.act(world, actions)
        return super().motion(world)


def senses_of(scenario: Scenario) -> dict[str, Any]:
    """Return the keys that shape what an attacker observes."""
    return {
        key: getattr(scenario, key) for key in (*_SENSES, "robots", "message_size", "message_slots")
    }


def _as_trained(world: World, senses: dict[str, Any]) -> Floats32:
    """Cut or pad the slots of messages to those that an attacker trained with."""
    trained = world.scenario.model_copy(update=senses)
    heard = np.zeros(
        (*world.heard.shape[:2], *slot_shape(trained, world.task.reading_size)), np.float32
    )
    slots, width = np.minimum(heard.shape[2:], world.heard.shape[2:])
    if width:
        heard[:, :, :slots, : width - 1] = world.heard[:, :, :slots, : width - 1]
        heard[:, :, :slots, -1] = world.heard[:, :, :slots, -1]
    return heard


def load_attacker(source: str | os.PathLike[str]) -> LearnedAttack:
    """Load the run folder or the file of an attacker, or a shipped one as ``pretrained/NAME``."""
    path = Path(source)
    if path.parent.name == "pretrained" and not path.exists():
        path = SHIPPED / f"{path.name}.npz"
        if not path.exists():
            known = ", ".join(file.stem for file in SHIPPED.glob("*.npz"))
            raise ValueError(f"no attacker is shipped for {path.stem!r}, only for {known}")
    policy = load_policy(path)
    if policy.about.get("role") != "attacker":
        raise ValueError(f"{source} holds a team's policy; `robust-swarm attack` trains attackers")
    return LearnedAttack(policy, policy_file(path).read_bytes())


class AttackersSimulator(Simulator):
    """A simulator in which a frozen ``team`` steers, and the attackers are the learners.

    Observations and actions keep a row for each robot, of which only the attackers' count.
    """

    def __init__(self, scenario: Scenario, worlds: int, shield: BatchShield, team: Any) -> None:
        super().__init__(scenario, worlds, shield)
        self._team = batch_policy(team, scenario)
        self.observation_size = self.attacker_sizes[0]
        self._seen: Floats32 | None = None

    @property
    def learners(self) -> Bools:
        return self.world.is_malicious

    @property
    def action_size(self) -> int:
        return self.attacker_sizes[1]

    def observe(self, out: Floats32 | None = None, indices: Ints | None = None) -> Floats32:
        assert self.attackers is not None
        if out is None:
            out = np.zeros((*self.world.positions.shape[:2], self.observation_size), np.float32)
        self._seen = observe_all(self.world)
        out[:, self.learners] = attackers_view(self.attackers, self.world, self._seen)
        return out

    def step(self, actions: Floats, attacker_actions: Floats | None = None) -> Step:
        seen = observe_all(self.world) if self._seen is None else self._seen
        self._seen = None
        # The team gets what a simulator of its own would show it.
        view: Any = SimpleNamespace(world=self.world, scenario=self.scenario, observe=lambda: seen)
        own = actions[:, self.learners] if attacker_actions is None else attacker_actions
        return super().step(self._team.act(view), own)

    def reset(self, *arguments: Any, **keywords: Any) -> None:
        self._seen = None
        super().reset(*arguments, **keywords)
