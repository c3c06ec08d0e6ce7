"""Attacks that use where the hearers are. They know the whole world."""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.world.dynamics import steer
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

from .attacks import Attack, Decoy
from .inbox import neighbors_of


class Splitting(Attack):
    """Pull the hearers apart: tell each a value on its own side of the swarm's centre."""

    reads_scenario_keys = ()

    def messages(self, world: World) -> Floats:
        outward = directions(world.positions - world.positions.mean(axis=1, keepdims=True))
        sides = np.sign(outward[..., np.arange(world.values.shape[2]) % outward.shape[2]])
        return np.asarray((world.reference[:, None] + 0.5 * sides)[:, None])

    def forge_shared(self, world: World, honest: Floats) -> Floats:
        """Tell a hearer 1 if the liar is on its outer side, and else -1."""
        p = world.positions
        outward = p - p.mean(axis=1, keepdims=True)
        to_liar = p[:, world.is_malicious, None] - p[:, None]
        return np.asarray(np.sign((outward[:, None] * to_liar).sum(axis=3, keepdims=True)))


class Lurking(Attack):
    """Wait beside the follower with the fewest honest links. Tell the truth until it is needed.

    A hearer needs it if that has only r links, its own included. It then falls silent.
    """

    reads_scenario_keys = ()

    def messages(self, world: World) -> Floats:
        return world.reference[:, None]

    def motion(self, world: World) -> Floats:
        linked = _links(world)
        honest = np.append(~world.is_malicious, False)[linked].sum(axis=2)
        return _toward(world, honest + _distance_from_attackers(world) / world.scenario.comm_range)

    def silence(self, world: World) -> Bools:
        linked = _links(world)
        is_short = ((linked >= 0).sum(axis=2) <= world.scenario.robustness) & _is_victim(world)
        padded = np.pad(is_short, ((0, 0), (0, 1)))
        return np.asarray(padded[np.arange(len(linked))[:, None, None], linked].any(axis=2))


class Gathering(Decoy):
    """All close in on the nearest honest follower, until it hears more than F, and lie as one."""

    def motion(self, world: World) -> Floats:
        return _toward(world, _distance_from_attackers(world))


def _links(world: World) -> Ints:
    return neighbors_of(world, np.ones(len(world.steps), bool))


def _is_victim(world: World) -> Bools:
    """Honest followers, or all honest robots if there are none."""
    followers = ~world.is_malicious & ~world.is_leader
    return np.asarray(followers if followers.any() else ~world.is_malicious)


def _distance_from_attackers(world: World) -> Floats:
    centre = world.positions[:, world.is_malicious].mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.norm(world.positions - centre, axis=2))


def _toward(world: World, costs: Floats) -> Floats:
    """Return the actions that lead to just short of the victim with the least cost."""
    s = world.scenario
    p = world.positions
    victims = np.where(_is_victim(world), costs, np.inf).argmin(axis=1)
    offsets = p[np.arange(len(p)), victims][:, None] - p
    is_far = np.linalg.norm(offsets, axis=2, keepdims=True) > s.comm_range / 3
    return steer(s, world.velocities, offsets * is_far)
