"""The one simulator. Every environment class is a view of it."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array, is_built_in, whole_number
from robust_swarm_env._support.quiet import quietly
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Bools, Floats, Floats32, Ints
from robust_swarm_env.network.consensus import consensus_error, is_f_local
from robust_swarm_env.network.exchange import Exchange
from robust_swarm_env.network.inbox import link_losses
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.tasks.base import Task, make_task
from robust_swarm_env.world._views import ask, checked_answer
from robust_swarm_env.world.disturbances import disturbance
from robust_swarm_env.world.dynamics import advance, held_motion, limit_control
from robust_swarm_env.world.state import World

from .attackers import AgentAttack, attackers_view, has_agents, require_no_agents
from .barriers import Barriers, make_barrier
from .metrics import checked_metrics, from_task
from .monitor import KINDS, Monitor
from .observations import observation_layout, observe_all
from .resets import Retries
from .shielding import BatchResult, BatchShield, UnsafeStartError
from .stalls import StallWatch
from .start_sampler import StartSampler
from .step import Step

Seed = int | np.random.Generator | None
Options = Mapping[str, Any] | None
_OPTIONS = ("positions", "velocities", "layout_seed", "goals")
# Of a value, and of what a task adds to an observation.
_LONGEST = 1_000_000
_NO_DELAY = (
    "message_delay: has no effect here, since it delays only the beacons of the radio shield, and "
    "no message of consensus"
)


class Simulator:
    """Steps a batch of independent worlds, behind a shield if it has one."""

    # Those that a subclass adds to a step.
    _own_metrics: tuple[str, ...] = ()

    def __init__(
        self,
        scenario: Scenario,
        worlds: int = 1,
        shield: BatchShield | None = None,
        intervention_penalty: float = 0.0,
    ) -> None:
        if worlds < 1:
            raise ValueError(f"the number of worlds must be at least 1, got {worlds}")
        self.shield = shield
        self.intervention_penalty = checked_penalty(intervention_penalty)
        self.upcoming: tuple[Scenario, BatchShield | None] | None = None
        self._all = np.arange(worlds)
        self._rngs: dict[int, np.random.Generator] = {}
        self._set_up(scenario)

    def _set_up(self, scenario: Scenario) -> None:
        worlds = len(self._all)
        self.scenario = scenario
        self.max_steps = scenario.max_steps
        self.task = make_task(scenario)
        name = type(self.task).__name__
        size = whole_number(self.task.value_size(scenario), f"{name}.value_size()", 0, _LONGEST)
        self.world = World(scenario, worlds, size)
        self.world.task = self.task
        ask(self.task.prepare_batch, self.world)
        whole_number(self.task.observation_size, f"{name}.observation_size", 0, _LONGEST)
        if type(self.task).observe is not Task.observe and not self.task.observation_size:
            warnings.warn(
                f"{name}.observe() is not used; set its observation_size",
                SwarmWarning,
                stacklevel=1,
            )
        self.layout_seeds = np.zeros(worlds, dtype=np.int64)
        self.started = False
        self._blank: tuple[BatchShield | None, BatchResult | None] = None, None
        self.exchange = Exchange(self.world)
        sizes = self.task.observation_size, self.task.reading_size
        self.observation_layout = observation_layout(scenario, *sizes)
        self.observation_size = max(place.stop for place in self.observation_layout.values())
        # The attack, if its robots are agents.
        self.attackers = cast(AgentAttack, self.exchange.attack) if has_agents(scenario) else None
        self._own_barriers = [make_barrier(given) for given in scenario.barriers]
        for barrier in self._own_barriers:
            ask(barrier.prepare_batch, self.world)
        self._attack_steers = scenario.attack_steers
        self._monitor = Monitor(scenario)
        self._stalls = StallWatch(scenario, worlds, scenario.robots)
        self.world.held_by = self._stalls.held_by
        self._retries = Retries()
        self._starts = StartSampler(scenario, worlds)

    def change(self, scenario: Scenario, shield: BatchShield | None) -> None:
        """Take up another scenario at the next reset of all worlds, or refuse it now."""
        trial = Simulator(scenario, 1, copy.deepcopy(shield))
        for what, old, new in (
            ("robots", self.scenario.robots, scenario.robots),
            ("dimensions", self.scenario.dimensions, scenario.dimensions),
            ("numbers in an action", self.scenario.action_size, scenario.action_size),
            ("observed numbers", self.observation_size, trial.observation_size),
            ("numbers for an attacker", *(x.attacker_sizes for x in (self, trial))),
            (
                "robots to steer",
                *(np.flatnonzero(x.world.is_controlled).tolist() for x in (self, trial)),
            ),
        ):
            if old != new:
                raise ValueError(
                    f"a new scenario must keep the spaces, but has {new} {what}, not {old}"
                )
        trial.reset([0])
        self.upcoming = scenario, shield

    def generator(self, index: int) -> np.random.Generator:
        """Return the source of a world's next episodes."""
        if index not in self._rngs:
            self._rngs[index] = np.random.default_rng()
        return self._rngs[index]

    def reset_info(self, index: int) -> dict[str, Any]:
        """Return what a reset reports of one world."""
        s = self.scenario
        drawn = {"layout_seed": int(self.layout_seeds[index])}
        return {"cost": 0.0, **(drawn if s.draws_layout or s.random_movers else {})}

    def reset(
        self,
        seeds: Sequence[Seed] | None = None,
        indices: Ints | None = None,
        options: Options | Sequence[Options] = None,
    ) -> None:
        """Begin new episodes in the worlds ``indices`` (all by default), with a seed for each."""
        chosen = (self._all if indices is None else indices).tolist()
        if len(chosen) < len(self._all) and not self.started:
            raise RuntimeError("the first reset must be of every world")
        if len(chosen) == len(self._all) and self.upcoming:
            scenario, shield = self.upcoming
            self.upcoming = None
            self.shield = self.shield and shield
            self._set_up(scenario)
        each = options if isinstance(options, Sequence) else [options] * len(chosen)
        for index, seed, own in zip(chosen, seeds or [None] * len(chosen), each, strict=True):
            if seed is not None:
                self._rngs[index] = np.random.default_rng(seed)
            _warn_of_near_misses(own or {})
            self._retries.run(partial(self._reset_world, index, own or {}), self.generator(index))
        is_chosen = np.zeros(len(self._all), bool)
        is_chosen[chosen] = True
        self.exchange.speak(is_chosen)
        self.renew_goals()
        self.exchange.share(is_chosen)
        self._walk()
        self._monitor.forget(chosen)
        self._stalls.forget(chosen)
        self._check_barriers(chosen)
        if self.scenario.message_delay and not (self.shield and self.shield.delays_beacons):
            warnings.warn(_NO_DELAY, SwarmWarning, stacklevel=1)
        self.started = True

    def step(self, actions: Floats, attacker_actions: Floats | None = None) -> Step:
        """Apply finite ``actions`` (worlds, robots, action size), clipped to [-1, 1].

        With only ``dimensions`` numbers, a robot's message is zeros. Attackers that are agents need
        their own actions: (worlds, attackers, size).
        """
        if not self.started:
            raise RuntimeError("call reset() before step()")
        s = self.scenario
        world = self.world
        p, v = world.positions, world.velocities
        if self.attackers and attacker_actions is not None:
            ask(self.attackers.act, world, attacker_actions)
        elif self.attackers:
            require_no_agents(s)
        proposed = np.minimum(np.maximum(actions, -1.0), 1.0)
        if s.message_size:
            has_messages = proposed.shape[2] > s.dimensions
            world.policy_messages[:] = proposed[..., s.dimensions :] if has_messages else 0.0
            proposed = np.ascontiguousarray(proposed[..., : s.dimensions])
        if self._attack_steers:
            own = finite_array(ask(self.exchange.attack.motion, world), p.shape, "Attack.motion()")
            proposed[:, world.is_malicious] = own[:, world.is_malicious].clip(-1, 1)

        command = proposed * s.max_control
        filtered = None
        intervention = np.zeros(p.shape[:2])
        barriers = self.barriers
        if self.shield:
            filtered = self._filtered(self.shield, command)
            if s.non_cooperative:
                is_free = world.is_malicious & (world.steps >= s.hostile_step)[:, None]
                filtered.control[is_free] = limit_control(s, v, command)[is_free]
                filtered.correction[is_free] = 0.0
            command = filtered.control
            change = filtered.correction / s.max_control
            intervention = np.sqrt(np.einsum("bnd,bnd->bn", change, change))
            if (due := self._stalls.note(p, intervention, world.steps)) is not None:
                self._stalls.explain(due, self.shield.holding(due, world, filtered.correction))
        control = limit_control(s, v, command) if s.saturate else command
        felt = control + disturbance(world) if s.disturbance else control
        v, a = held_motion(s, v, felt)
        violations = self._monitor.judge(p, v, a, command, world.obstacles)
        resting = (
            self._monitor.judge_movers(p, v, a, world.movers, violations) if s.mover_count else None
        )

        breach = barriers.breaches(advance(p, v, a, s.dt / 2)[0]) if barriers else None

        world.previous_positions = p
        world.positions, world.velocities = advance(p, v, a, s.dt)
        world.steps += 1
        self._walk()
        if breach is not None:
            for barrier in self._own_barriers:
                ask(barrier.advance_state, world)
            breach |= barriers.breaches(world.positions)
        reward = self.step_task()
        if self.attackers:
            shape = (len(reward), len(s.malicious))
            name = "AgentAttack.reward()"
            gains = finite_array(ask(self.attackers.reward, world, reward.copy()), shape, name)
            reward[:, world.is_malicious] = gains
        if self.intervention_penalty:
            reward = reward - self.intervention_penalty * s.dt * intervention**2
        self.exchange.step()
        self.renew_goals()
        if world.heard.size:
            self.exchange.share(np.ones(len(p), bool))

        success = from_task(self.world, "done", p.shape[:1]).astype(bool)
        failed = violations.any(axis=(1, 2)) if s.end_on_violation else np.zeros_like(success)
        if s.end_on_violation and breach is not None:
            failed |= breach.any(axis=1)
        terminated = success | failed
        return Step(
            reward=reward,
            violations=violations,
            success=success & ~failed,
            terminated=terminated,
            truncated=(world.steps >= self.max_steps) & ~terminated,
            proposed=proposed,
            applied=control / s.max_control,
            intervention=intervention,
            consensus_error=consensus_error(world),
            f_local=is_f_local(world),
            filtered=filtered,
            metrics=self.metrics(),
            hostile_contact=self._monitor.hostile_contact if s.non_cooperative else None,
            mover_contact=resting,
            barrier_breach=breach,
            held_by=world.held_by.copy() if filtered else None,
        )

    def swarm_info(self, step: Step | None = None) -> dict[str, Any]:
        """Report on each whole world after a step, or with none after a reset.

        Collectors such as Minari's need the same keys from both.
        """
        info = (step or self._idle_step()).swarm_info()
        if step is None and "status" in info:
            info["status"] = np.full(len(self._all), "", object)
        if self.scenario.draws_layout or self.scenario.random_movers:
            info["layout_seed"] = self.layout_seeds.copy()
        return info

    def _blank_result(self) -> BatchResult | None:
        """Return zeros in the shapes of the shield's report."""
        if self.shield and self._blank[0] is not self.shield:
            # A copy is asked, since a shield may have a memory.
            shield = copy.deepcopy(self.shield, {id(x): x for x in (self.world, self.scenario)})
            with quietly():
                report = self._filtered(shield, np.zeros(self.world.positions.shape))
            self._blank = self.shield, report
        found = self._blank[1]
        if not self.shield or found is None:
            return None
        # New arrays each time, since users may change the infos that they keep.
        blank = {name: np.zeros_like(values) for name, values in found.barriers.items()}
        return replace(found, barriers=blank)

    def _idle_step(self) -> Step:
        s = self.scenario
        world = self.world
        still = np.zeros(world.positions.shape)
        nothing = np.zeros(still.shape[:2])
        untouched = nothing.astype(bool)
        running = np.zeros(len(still), bool)
        filtered = self._blank_result()
        return Step(
            reward=nothing,
            violations=np.zeros((*nothing.shape, len(KINDS)), bool),
            success=running,
            terminated=running,
            truncated=running,
            proposed=still,
            applied=still.copy(),
            intervention=nothing,
            consensus_error=consensus_error(world),
            f_local=is_f_local(world),
            filtered=filtered,
            metrics=self.metrics() | dict.fromkeys(self._own_metrics, np.zeros(len(still))),
            hostile_contact=untouched if s.non_cooperative else None,
            mover_contact=untouched if s.mover_count else None,
            barrier_breach=untouched if self.barriers else None,
            held_by=world.held_by.copy() if filtered else None,
        )

    def _filtered(self, shield: BatchShield, command: Floats) -> BatchResult:
        world = self.world
        shield.keep(self.barriers)
        if world.channel and shield.is_on_board:
            shield.use_channel(link_losses(world))
        state = world.positions, world.velocities
        return shield.checked_filter(*state, command, world.obstacles, world.movers)

    def step_task(self) -> Floats:
        """Move the task on, once the robots have moved, and return its reward."""
        ask(self.task.advance_state, self.world)
        reward = from_task(self.world, "reward", self.world.positions.shape[:2])
        ask(self.task.update, self.world)
        if not is_built_in(self.task):
            finite_array(self.world.reference, self.world.reference.shape, "the task's reference")
        return reward

    def renew_goals(self) -> None:
        self.world.goals[:] = checked_answer(self.task.goals, self.world, self.world.goals.shape)

    def metrics(self) -> dict[str, Floats]:
        """Return those of the task and of the consensus rule: (worlds,) each."""
        of_task = checked_metrics(self.task, self.world)
        of_rule = checked_metrics(self.exchange.rule, self.world)
        for name in of_task.keys() & of_rule.keys():
            raise ValueError(f"the task and the consensus rule both have a metric {name!r}")
        of_channel = self.exchange.metrics()
        for name in of_channel.keys() & {*of_task, *of_rule}:
            raise ValueError(f"with a channel, {name!r} is not free as the name of a metric")
        return of_task | of_rule | of_channel

    def true_world(self) -> World:
        """Return the world as it is. With real robots, ``world`` holds their twins."""
        return self.world

    def observe(self, out: Floats32 | None = None, indices: Ints | None = None) -> Floats32:
        """Return (worlds, robots, size) observations, or renew some worlds' in ``out``."""
        if out is None:
            out = np.empty((*self.world.positions.shape[:2], self.observation_size), np.float32)
        return observe_all(self.world, out, self._all if indices is None else indices)

    def try_out(self) -> None:
        """Take one idle step, so that a broken task raises before any work begins."""
        each = len(self._all), len(self.scenario.malicious)
        idle = np.zeros((*each, self.attackers.action_size(self.world))) if self.attackers else None
        self.step(np.zeros(self.world.positions.shape), idle)
        self.observe()

    @cached_property
    def attacker_sizes(self) -> tuple[int, ...]:
        """The lengths of an attacker's observation and action, if attackers are agents."""
        if not self.attackers:
            return ()
        trial = Simulator(self.scenario)
        trial.reset([0])
        assert trial.attackers is not None
        seen = attackers_view(trial.attackers, trial.world)
        return seen.shape[2], ask(trial.attackers.action_size, trial.world)

    @property
    def barriers(self) -> Barriers:
        """The scenario's barriers, and the shield's own."""
        theirs = self.shield.barriers if self.shield else ()
        return Barriers([*self._own_barriers, *theirs], self.world)

    @property
    def learners(self) -> Bools:
        """The robots whose actions and rewards a learner works with: (robots,)."""
        return self.world.is_controlled

    @property
    def action_size(self) -> int:
        return self.scenario.action_size

    def _reset_world(
        self, index: int, options: Mapping[str, Any], rng: np.random.Generator
    ) -> None:
        world = self.world
        goals = self._given_goals(options.get("goals"))
        start = self._starts.draw(index, options, rng, self.shield)
        self.layout_seeds[index] = start.layout_seed
        world.lay_out(index, start.obstacles)
        world.positions[index] = world.previous_positions[index] = start.positions
        world.velocities[index] = start.velocities
        world.steps[index] = 0
        world.noise_keys[index] = rng.integers(2**63)
        world.reference[index] = rng.random(world.reference.shape[1])
        world.values[index] = rng.random(world.values.shape[1:])
        self.task.given_goal_points = goals
        ask(self.task.reset, world, index, rng)
        self.exchange.reset(index, start.seed)
        for barrier in self._own_barriers:
            ask(barrier.reset, world, index, rng)

    def _check_barriers(self, chosen: list[int]) -> None:
        if not (barriers := Barriers(self._own_barriers, self.world)):
            return
        if not self.started:
            barriers.check_gradients(self.world.positions)
        if self.shield:
            self.shield.keep(self.barriers)
        if barriers.breaches(self.world.positions)[chosen].any():
            raise ScenarioError("barriers: one is negative at the start; move start_region inside")
        stops = self.world.positions + self.scenario.integrator.lead * self.world.velocities
        if self.shield and self.shield.keeps_barriers and barriers.breaches(stops)[chosen].any():
            raise UnsafeStartError("the start is not safe: a robot cannot stop within a barrier")

    def _given_goals(self, goals: Any) -> Floats | None:
        count = self.task.given_goal_count(self.scenario)
        d = self.scenario.dimensions
        if goals is not None and not count:
            warnings.warn(
                "goals: this task has none to set, so they are ignored", SwarmWarning, stacklevel=1
            )
        if goals is None or not count:
            return None
        is_bare = count == 1 and np.shape(goals) == (d,)
        return finite_array([goals] if is_bare else goals, (count, d), "goals", 1e9)

    def _walk(self) -> None:
        if self.scenario.mover_count:
            self.world.movers = self._starts.walks.rows(self.world.steps)


def _warn_of_near_misses(options: Mapping[str, Any]) -> None:
    # Other libraries pass options of their own, so only a near miss is worth a word.
    for key in options:
        if key not in _OPTIONS and get_close_matches(str(key), _OPTIONS, cutoff=0.8):
            warnings.warn(unknown("reset option", key, _OPTIONS), SwarmWarning, stacklevel=4)


def checked_penalty(penalty: float) -> float:
    """Return an ``intervention_penalty`` that is a finite number, 0 or more."""
    if not 0 <= penalty < np.inf:
        raise ValueError(f"intervention_penalty must be finite and at least 0, got {penalty}")
    return penalty
