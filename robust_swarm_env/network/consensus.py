"""Leader-follower consensus: the class that a rule extends, and a round of messages."""

from collections.abc import Mapping

import numpy as np

from robust_swarm_env._support.inputs import finite_array, shaped
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.scenario.components import make
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world._views import ask, name_of
from robust_swarm_env.world.metric_style import MetricStyle
from robust_swarm_env.world.state import World

from .inbox import Inbox, deliver, neighbors_of


class Consensus:
    """How followers learn the leaders' value. Subclass this, and write ``update``.

    Methods see the whole batch: B worlds of n robots, whose values have k numbers. The arguments of
    ``__init__`` are the rule's settings. Each simulator gets its own copy.
    """

    reads_scenario_keys: tuple[str, ...] | None = None
    metric_styles: Mapping[str, MetricStyle] = {}
    """These two are as for a task."""

    is_exact = False
    """The honest leaders' references must be equal to the last bit, on board too."""

    needs_signatures = False
    """It trusts what a sender has signed. On board it hears beacons from any distance."""

    def update(self, own: Floats, inbox: Inbox) -> Floats:
        """Return the values (B, n, k) after a round. The leaders' rows are ignored."""
        raise NotImplementedError(f"consensus: {type(self).__name__} needs an update(own, inbox)")

    def needed_robustness(self, max_malicious: int) -> int:
        """Return the r that the rule needs against this many malicious robots in range."""
        return 2 * max_malicious + 1

    def prepare_batch(self, world: World) -> None:
        """Allocate the rule's state, once."""

    def reset(self, world: World, index: int) -> None:
        """Begin an episode in world ``index``, whose leaders have their value."""

    def advance_state(self, world: World, seconds: float, epoch: int | None = None) -> None:
        """Move that state on by a step, after the leaders have measured and before the rounds.

        On board, where a leader may miss a jump of the reference, ``epoch`` numbers the jumps.
        """

    def messages(self, world: World) -> Floats:
        """Return what each honest robot sends: (B, n, any size). By default that is its value."""
        return world.messages

    def claim(self, world: World, values: Floats) -> Floats:
        """Return the messages (B, liars, 1 or n, size) by which liars claim ``values`` (..., k).

        By default the claim takes the place of the first k numbers of a liar's honest message.
        """
        honest = messages_of(world)[:, world.is_malicious, None]
        size = honest.shape[3]
        if size <= values.shape[3]:
            return values[..., :size]
        claims = honest.repeat(values.shape[2], axis=2)
        claims[..., : values.shape[3]] = values
        return claims

    def forge(self, world: World, changes: Floats) -> Floats:
        """Return what attacker agents send, whose actions ask for ``changes`` (B, liars, n, k).

        By default each claims its own value, so changed. Whole messages may be returned too.
        """
        return np.asarray(world.values[:, world.is_malicious, None] + changes)

    def aged(self, messages: Floats, seconds: Floats) -> Floats:
        """Return what messages (..., size) still say when they are up to ``seconds`` (...) old."""
        return messages

    def uncertainty(self, world: World) -> Floats:
        """Return how far each robot's value may be off, if the rule can tell, or else 0: (B, n)."""
        return np.zeros(world.values.shape[:2])

    def episode_metrics(self, world: World) -> dict[str, Floats]:
        """As for a task."""
        return {}


def make_consensus(world: World) -> Consensus:
    """Give a world a fresh copy of its scenario's rule, and return that."""
    rule = make(world.scenario.consensus, "consensus", Consensus)
    if not isinstance(rule, Consensus):
        given = brief(world.scenario.consensus)
        raise ScenarioError(f"consensus: {given} is not a robust_swarm_env.Consensus")
    world.consensus = rule
    ask(rule.prepare_batch, world)
    return rule


def rounds_between(scenario: Scenario, before: Ints, after: Ints) -> Ints:
    """Count the rounds that fall between two steps."""
    rate = scenario.dt / scenario.consensus_interval
    return np.asarray(np.floor(after * rate + 1e-9) - np.floor(before * rate + 1e-9), np.int64)


def consensus_round(
    world: World,
    due: Bools,
    number: int = 0,
    silent: Bools | None = None,
    lies: Floats | None = None,
) -> None:
    """Update the followers' values from the messages, in the worlds that are ``due``.

    ``number`` tells apart the rounds of one step. ``silent`` marks the robots that send nothing.
    ``lies`` (B, malicious, 1 or n, size) replaces the messages of the malicious robots.
    """
    if world.consensus is None:
        make_consensus(world)
    apply_rule(world, deliver(world, messages_of(world), due, number, silent, lies))


def messages_of(world: World) -> Floats:
    """Return what the rule lets each honest robot send: (B, n, size)."""
    rule = world.consensus
    messages = ask(rule.messages, world)
    return shaped(messages, (*world.values.shape[:2], None), name_of(rule.messages))


def claims_of(world: World, values: Floats, size: int) -> Floats:
    """Return the messages by which the liars claim some values: (B, liars, 1 or n, size)."""
    rule = world.consensus
    claims = ask(rule.claim, world, values)
    hearers = world.scenario.robots if np.shape(claims)[2:3] != (1,) else 1
    return shaped(claims, (*values.shape[:2], hearers, size), name_of(rule.claim))


def whole_lies(world: World, lies: Floats, size: int) -> Floats:
    """Return an attack's answer as messages, whether it holds those or only values."""
    is_whole = lies.shape[3] == size != world.values.shape[2]
    return lies if is_whole else claims_of(world, lies, size)


def uncertainty_of(world: World) -> Floats:
    """Return how far each robot's value may be off: (B, n)."""
    rule = world.consensus
    return shaped(ask(rule.uncertainty, world), world.values.shape[:2], name_of(rule.uncertainty))


def apply_rule(world: World, inbox: Inbox) -> None:
    """Let the followers update their values from what they have heard."""
    rule = world.consensus
    name = name_of(rule.update)
    changes = inbox.due[:, None, None] & ~world.is_leader[:, None]
    values = shaped(rule.update(world.values.copy(), inbox), world.values.shape, name)
    # What a rule makes of the other rows may well be NaN.
    values = np.where(changes, values, world.values)
    world.values[:] = finite_array(values, values.shape, name)


def consensus_error(world: World) -> Floats:
    """Return the largest error of an honest robot's value: (worlds,)."""
    errors = np.abs(world.values[:, ~world.is_malicious] - world.reference[:, None])
    return np.asarray(errors.max(axis=(1, 2)))


def is_f_local(world: World) -> Bools:
    """Return whether no honest robot hears more than F malicious ones (Definition 2): (worlds,)."""
    s = world.scenario
    every = np.ones(len(world.steps), dtype=bool)
    if len(s.malicious) <= s.max_malicious:
        return every
    linked = neighbors_of(world, every)[:, ~world.is_malicious]
    heard = np.append(world.is_malicious, False)[linked].sum(axis=2)
    return np.asarray(heard.max(axis=1) <= s.max_malicious)
