"""How each follower chooses r *parents*, so that the graph is strongly r-robust.

Every robot has a *stamp*, which never falls, and a parent's is always above its child's. In order
of falling stamps, each follower thus has r links to robots before it. That is strong r-robustness.

    a leader's stamp     its step count
    a follower's stamp   max(its last one, min over the robots it has asked of (stamp - cost))
    cost of a link       1 + 10 (rank / R)^8 steps

A follower *asks* for the r shortest links to robots with a higher stamp. The protocol around this
file carries the request, and calls ``confirm`` once both ends keep the link. A parent stays among
the asked, and is released only when r others remain. While its link is unusable it does not count.
It is lost only when the protocol calls ``forget``, which takes a faulty robot.

Stamps are stored in quarters of a step. A follower's moves only while it has more than F parents.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import Vec, scale, sub
from robust_swarm_env.scenario.model import Scenario

# Stamps are whole numbers, with this many to a step.
STAMPS_A_STEP = 4
# The stamp of a follower that has not joined yet, and the range of all others.
NO_STAMP, _LOWEST_STAMP, _HIGHEST_STAMP = -(2**31), 1 - 2**31, 2**31 - 1
# In place of the step of a request.
NOT_ASKED = -1
# A follower has at most r requests and this many more, which lets it change parents.
SPARE_REQUESTS = 2
# A link must be shorter by this share of the range to replace one that is asked for.
_HYSTERESIS = 0.05
# A follower that lacks parents lets its stamp fall this many steps behind, to find others above it.
_LAG_WHEN_SHORT = 100
# It steers back as if to get there in this many steps.
_HOMING_STEPS = 5


class Node:
    """A robot's own part."""

    index: int
    clock: int  # the step that it is in
    stamp: int
    is_late: bool  # it has found the others ahead of it
    head_start: int  # what a leader adds to its stamp, to keep up with the others
    parents: int  # how many it has with a usable link
    lost: int  # how many robots are dropped for good


class Link:
    """What a robot knows of its link with another."""

    rank: float  # the link's length, or more near an obstacle
    stamp: int  # the other's, as last heard
    asked: int  # the step since which we ask the other to be our parent, or NOT_ASKED
    avoided_until: int  # a step; the other is a last resort until then, for not answering
    is_usable: bool  # it can be kept, and the other is heard
    is_chosen: bool  # it is one of the r best now
    is_parent: bool


class ParentRules(NamedTuple):
    leaders: int
    robustness: int  # r
    liars: int  # F
    comm_range: float  # R
    patience: int  # the steps that a request waits for its answer


@inline
def new_link(link: Link, to_leader: bool) -> None:
    """Set up the link with a robot that has not been heard yet."""
    link.stamp = 0 if to_leader else NO_STAMP
    link.avoided_until = 0
    forget(link)


@inline
def forget(link: Link) -> None:
    link.asked = NOT_ASKED
    link.is_parent = False


@inline
def confirm(node: Node, link: Link) -> None:
    """Count a link that both ends now keep, unless that could close a cycle."""
    link.is_parent |= link.asked != NOT_ASKED and link.stamp > node.stamp


@inline
def has_enough(node: Node, rules: ParentRules) -> bool:
    """A lost robot is one of the F, and the rest may have no parent to offer in its place."""
    return node.parents >= max(rules.robustness - node.lost, 1)


@inline
def homeward(home: Vec, q: Vec, dt: float) -> Vec:
    """Return the w with which a follower that lacks parents steers back."""
    return scale(sub(home, q), 1 / (_HOMING_STEPS * dt))


@helper
def choose_parents(node: Node, links: Array, rules: ParentRules) -> None:
    """Take a robot's turn: drop what broke, ask for better parents, and move its stamp on."""
    _drop_failed(node, links, rules)
    if node.index < rules.leaders:
        node.stamp = min(STAMPS_A_STEP * node.clock + node.head_start, _HIGHEST_STAMP)
        return
    _choose_best(node, links, rules)
    _release_others(node, links, rules)
    _ask_chosen(node, links, rules)
    # With F parents or fewer, liars alone could drive the stamp above all honest ones.
    has_joined = node.stamp != NO_STAMP
    if has_enough(node, rules) or (has_joined and node.parents > rules.liars):
        lag = STAMPS_A_STEP * _LAG_WHEN_SHORT if node.parents < rules.robustness else 0
        node.stamp = max(node.stamp, _stamp_below_asked(links, rules) - lag, _LOWEST_STAMP)


@inline
def _drop_failed(node: Node, links: Array, rules: ParentRules) -> None:
    """Give up the requests that cannot be answered, or were not in time. Count the parents."""
    node.parents = 0
    for link in links:
        is_waiting = link.asked != NOT_ASKED and not link.is_parent
        # Only a parent that has restarted, or lies, lets its stamp fall.
        link.is_usable &= not link.is_parent or link.stamp > node.stamp
        if is_waiting and not link.is_usable:
            forget(link)
        elif is_waiting and node.clock - link.asked > rules.patience:
            link.asked = NOT_ASKED
            link.avoided_until = node.clock + rules.patience
        link.is_chosen = False
        node.parents += link.is_parent and link.is_usable


@inline
def _choose_best(node: Node, links: Array, rules: ParentRules) -> None:
    """Mark the r shortest usable links to robots whose stamp leaves room for ours below it.

    A link that is asked for already counts as a little shorter, and an avoided one as longer.
    A robot that joins late may have children from before a restart. It chooses the highest stamps,
    so as to come before them again.
    """
    is_late = node.stamp == NO_STAMP and node.is_late
    for _ in range(rules.robustness):
        best, least = 0, np.inf
        for k, link in enumerate(links):
            if (
                link.is_usable
                and not link.is_chosen
                and link.stamp > max(node.stamp, _LOWEST_STAMP)
            ):
                is_avoided = node.clock < link.avoided_until
                is_asked = link.asked != NOT_ASKED
                penalty = 1.0 if is_avoided else 0.0
                if is_asked:
                    penalty -= _HYSTERESIS
                length = link.rank + penalty * rules.comm_range
                if is_late and not is_avoided:
                    length -= 2.0**31 + link.stamp
                if length < least:
                    best, least = k, length
        if least < np.inf:
            links[best].is_chosen = True


@inline
def _release_others(node: Node, links: Array, rules: ParentRules) -> None:
    """Stop asking for the links that are not chosen, but keep r parents."""
    for link in links:
        counts = link.is_parent and link.is_usable
        if not link.is_chosen and (not link.is_parent or node.parents - counts >= rules.robustness):
            node.parents -= counts
            forget(link)


@inline
def _ask_chosen(node: Node, links: Array, rules: ParentRules) -> None:
    """Ask for the chosen links, as far as requests are free or held by unusable parents."""
    free = rules.robustness + SPARE_REQUESTS
    needed = 0
    for link in links:
        free -= link.asked != NOT_ASKED
        needed += link.is_chosen and link.asked == NOT_ASKED
    for link in links:
        if free < needed and link.is_parent and not link.is_usable:
            forget(link)
            free += 1
    for link in links:
        if link.is_chosen and link.asked == NOT_ASKED and free > 0:
            link.asked = node.clock
            free -= 1


@inline
def _stamp_below_asked(links: Array, rules: ParentRules) -> int:
    """On long links a robot falls behind, which lets it choose among more parents."""
    least = _HIGHEST_STAMP
    for link in links:
        if link.asked != NOT_ASKED:
            cost = 1 + 10 * (link.rank / rules.comm_range) ** 8
            least = min(least, link.stamp - int(STAMPS_A_STEP * cost))
    return least


def require_parents(scenario: Scenario) -> None:
    if not scenario.robustness and scenario.leaders < scenario.robots:
        raise ValueError('robustness: on board a follower needs a parent; set leaders = "all"')
