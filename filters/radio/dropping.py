"""When the others may go on without a silent robot.

A plain timeout is unsound: in a blackout two robots would drop each other, and lose their plane.
So each robot announces an *out* set, which only grows and holds at most F.

1. It lists the robots that were silent for the lease, while it heard n - F.
2. It adds one to its out set when n - F robots, itself included, list that one.
3. It drops a set when n - F robots announce exactly that set, unless it is in it.

With n > 3F, any two such quorums share an honest robot, so of two dropped sets one holds the other.
Hence no two robots drop each other. With n <= 3F no one is dropped.
"""

from typing import NamedTuple

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.types import Array


class Voter:
    """What a robot, or another as last heard, says. Sets have the bit 2^i for robot i."""

    silent: int
    out: int


class Member(Voter):
    """A robot's own part."""

    dropped: int  # the set that it has dropped
    is_out: bool  # a quorum has announced a set that holds this robot


class PeerVotes(Voter):
    """What it knows of another."""

    quiet: int  # the steps since that was heard
    missed: int  # those of them in a row in which enough others were


class Quorums(NamedTuple):
    robots: int  # n
    liars: int  # F
    lease: int  # in steps


@inline
def holds(robots: int, index: int) -> bool:
    return (robots >> index) & 1 == 1


@inline
def list_silent(member: Member, me: int, others: Array, rules: Quorums) -> None:
    """Rule 1, once a step. In a blackout no one's lease runs."""
    hearing = 1
    for j, other in enumerate(others):
        hearing += j != me and 2 * other.quiet <= rules.lease
    member.silent = member.out
    for j, other in enumerate(others):
        is_missed = j != me and other.quiet > 0 and hearing >= rules.robots - rules.liars
        other.missed = min(other.missed + 1, other.quiet) if is_missed else 0
        member.silent |= int(other.missed > rules.lease) << j


@inline
def vote(member: Member, me: int, others: Array, rules: Quorums) -> None:
    """Rules 2 and 3."""
    quorum, size = rules.robots - rules.liars, 0
    for j in range(rules.robots):
        size += holds(member.out, j)
    if rules.robots <= 3 * rules.liars:
        return
    for j in range(rules.robots):
        votes = int(holds(member.silent, j))
        for k, other in enumerate(others):
            votes += k != me and other.quiet <= rules.lease and holds(other.silent, j)
        if votes >= quorum and size < rules.liars and not holds(member.out, j):
            member.out, size = member.out | 1 << j, size + 1
    for j, proposer in enumerate(others):
        out = member.out if j == me else proposer.out
        votes = int(member.out == out)
        for k, other in enumerate(others[: rules.robots if out else 0]):
            votes += k != me and other.out == out
        if out and votes >= quorum:
            member.is_out |= holds(out, me)
            member.dropped |= 0 if holds(out, me) else out
