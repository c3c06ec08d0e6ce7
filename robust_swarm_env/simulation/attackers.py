"""Malicious robots as agents, with observations, actions and rewards of their own.

``docs/attacks.md`` describes them. A is the number of attackers, in the order of their robots.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from robust_swarm_env._support.inputs import finite_array, is_built_in
from robust_swarm_env._support.schema import Index
from robust_swarm_env._support.types import Bools, Floats, Floats32, Ints
from robust_swarm_env.network.attacks import Attack
from robust_swarm_env.network.inbox import NOBODY, neighbors_of
from robust_swarm_env.scenario.components import class_of
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world._views import ask, name_of
from robust_swarm_env.world.state import World

from .observations import observe_all

# An attacker is silent above this action.
_SILENT = 0.5
# Offsets count in this many times the range, and differences of values in this much.
_WIDE, _FINE = 3.0, 0.1


@dataclass(eq=False)
class AgentAttack(Attack):
    """The attackers do as they are told in each step.

    Args:
        knows: "everything", or "local" for only what each one's robot senses and hears.
        hearers: this many of its nearest hearers can each be told a value of their own.
    """

    knows: Literal["everything", "local"] = "everything"
    hearers: Annotated[Index, Field(le=100)] = 8

    reads_scenario_keys = ()
    # Whether an adapter must bring the actions.
    needs_actions = True

    def action_size(self, world: World) -> int:
        told: int = world.values.shape[2] + world.task.reading_size + world.scenario.message_size
        return world.scenario.dimensions + 1 + (1 + self.hearers) * told

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        if not hasattr(self, "_actions"):
            each = len(world.steps), len(world.scenario.malicious)
            self._actions = np.zeros((*each, self.action_size(world)))
            self._slots = np.full((*each, self.hearers), NOBODY)
        self._actions[index] = 0.0
        self._slots[index] = NOBODY

    def act(self, world: World, actions: Floats) -> None:
        """Take the actions (B, A, size) for the next step."""
        self._actions, self._slots = actions.clip(-1, 1), self._nearest(world)

    def motion(self, world: World) -> Floats:
        actions = np.zeros(world.positions.shape)
        actions[:, world.is_malicious] = self._actions[..., : actions.shape[2]]
        return actions

    def silence(self, world: World) -> Bools:
        silent = np.zeros(world.positions.shape[:2], bool)
        silent[:, world.is_malicious] = self._actions[..., world.scenario.dimensions] > _SILENT
        return silent

    def messages(self, world: World) -> Floats:
        changes = self._changes(world, 0, world.values.shape[2])
        return np.asarray(ask(world.consensus.forge, world, changes))

    def forge_shared(self, world: World, honest: Floats) -> Floats:
        # Twice the change spans all of [-1, 1].
        changes = self._changes(world, world.values.shape[2], honest.shape[3])
        return np.asarray(honest + 2 * changes)

    def _changes(self, world: World, before: int, size: int) -> Floats:
        """Return the change of ``size`` numbers for each hearer: (B, A, n, size).

        In an action, the changes of ``before`` other numbers come first.
        """
        worlds, attackers = self._slots.shape[:2]
        first = world.scenario.dimensions + 1 + (1 + self.hearers) * before
        given = self._actions[..., first : first + (1 + self.hearers) * size]
        given = given.reshape(worlds, attackers, 1 + self.hearers, size)
        # Squares give fine steps near the attacker's own value, where W-MSR does not drop a lie.
        changes = given * np.abs(given)
        # An empty slot, at -1, writes into a spare column.
        own = np.zeros((worlds, attackers, world.scenario.robots + 1, size))
        np.put_along_axis(own, self._slots[..., None], changes[:, :, 1:], axis=2)
        return np.asarray(changes[:, :, :1] + own[:, :, :-1])

    def reward(self, world: World, team: Floats) -> Floats:
        """Return (B, A), given the task's rewards (B, n). By default it is the team's loss."""
        loss = -team[:, ~world.is_malicious].mean(axis=1, keepdims=True)
        return np.asarray(loss.repeat(len(world.scenario.malicious), axis=1))

    def observe(self, world: World, own: Floats32 | None = None) -> Floats32:
        """Return (B, A, size). ``own`` holds the robots' usual observations, if at hand."""
        s = world.scenario
        mine = world.is_malicious
        slots = self._nearest(world)
        p, values = world.positions[:, mine, None], world.values[:, mine, None]
        every = np.arange(len(p))[:, None, None]
        is_there = (slots != NOBODY)[..., None]
        hearers = [
            (world.positions[every, slots] - p) / s.comm_range,
            np.tanh((world.messages[every, slots] - values) / _FINE),
            np.where(mine[slots], -1.0, 1.0)[..., None],
        ]
        parts: list[Any] = [
            (observe_all(world) if own is None else own)[:, mine],
            2 * values - 1,
            np.broadcast_to((world.steps / s.max_steps)[:, None, None], (*slots.shape[:2], 1)),
            np.concatenate(hearers, axis=3) * is_there,
        ]
        if self.knows == "everything":
            parts += _everything(world, self._seen_robots(world))
        flat = [part.reshape(*slots.shape[:2], math.prod(part.shape[2:])) for part in parts]
        return np.concatenate(flat, axis=2, dtype=np.float32).clip(-1, 1)

    def _seen_robots(self, world: World) -> int:
        return world.scenario.robots

    def _nearest(self, world: World) -> Ints:
        """Return each attacker's nearest linked robots, or NOBODY: (B, A, hearers)."""
        mine = world.is_malicious
        p = world.positions
        linked = neighbors_of(world, np.ones(len(p), bool))[:, mine]
        offsets = p[np.arange(len(p))[:, None, None], linked] - p[:, mine, None]
        squares = np.where(linked == NOBODY, np.inf, (offsets * offsets).sum(axis=3))
        slots = np.full((*linked.shape[:2], self.hearers), NOBODY)
        order = squares.argsort(axis=2, kind="stable")[..., : self.hearers]
        slots[..., : order.shape[2]] = np.take_along_axis(linked, order, axis=2)
        return slots


def _everything(world: World, count: int) -> list[Floats]:
    """Return the truth, the way to each group, and the nearest robots' places and errors."""
    mine = world.is_malicious
    p = world.positions
    wide = _WIDE * world.scenario.comm_range
    offsets = (p[:, None] - p[:, mine, None]) / wide
    errors = np.tanh((world.values - world.reference[:, None]) / _FINE)
    order = (offsets * offsets).sum(axis=3).argsort(axis=2)
    every = np.arange(len(p))[:, None, None]
    groups = (mine, ~mine, world.is_leader)
    nearest = [
        np.take_along_axis(offsets, order[..., None], axis=2),
        errors[every, order],
        (1.0 * world.is_leader - mine / 2)[order, None],
    ]
    if missing := max(count - len(mine), 0):
        nearest = [np.pad(x, [(0, 0), (0, 0), (0, missing), (0, 0)]) for x in nearest]
    return [
        errors[:, mine],
        *(offsets[:, :, group].sum(axis=2) / max(group.sum(), 1) for group in groups),
        *(x[:, :, :count] for x in nearest),
    ]


def attackers_view(attack: AgentAttack, world: World, own: Floats32 | None = None) -> Floats32:
    """Return what the attackers observe: (B, A, size)."""
    seen = ask(attack.observe, world, own)
    if is_built_in(attack.observe):
        return seen
    shape = len(world.steps), len(world.scenario.malicious), *np.shape(seen)[-1:]
    return finite_array(seen, shape, name_of(attack.observe)).astype(np.float32)


def has_agents(scenario: Scenario) -> bool:
    """Return whether malicious robots wait for actions of their own."""
    kind = class_of(scenario.attack, "attack")
    return bool(scenario.malicious and getattr(kind, "needs_actions", False))


def require_no_agents(scenario: Scenario) -> None:
    if has_agents(scenario):
        raise ValueError(
            "attack: nothing acts for the attackers here; use parallel_env or BenchMARL, or train "
            "them with `robust-swarm attack` and give that run as the attack"
        )
