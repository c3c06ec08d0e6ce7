"""When the others may go on without a robot that is *absent*: silent, deaf or unable to move.

A plain timeout is unsound: in a blackout two robots would drop each other, and lose their plane.
So each robot announces an *out* set, which only grows and holds at most F.

1. It lists the robots that were absent for the lease, while n - F were present. It also lists one
   that n - 2F list. It goes on listing each for another lease.
2. It adds one to its out set when n - F robots, itself included, list that one.
3. It drops a set when n - F robots announce exactly that set, unless it is in it.

With n > 3F, any two such quorums share an honest robot, so of two dropped sets one holds the other.
Hence no two robots drop each other. With n <= 3F no one is dropped.

A robot that cannot start because of another is not absent. So if the honest robots acknowledge each
other within half a lease, none of them ever lists an honest one, and none is dropped.

A vote cannot be taken back, so one that only some robots cast would spoil all later ones. Rule 1
prevents that: of n - F that list a robot, n - 2F live on, so all others list it too (Bracha, 1987).
"""

from typing import NamedTuple

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.types import Array


class Voter:
    """What a robot, or another as last heard, says. Sets have the bit 2^i for robot i.

    A robot that lists itself as silent says that it lags.
    """

    silent: int
    out: int


class Member(Voter):
    """A robot's own part."""

    dropped: int  # the set that it has dropped
    is_out: bool  # a quorum has announced a set that holds this robot


class PeerVotes(Voter):
    """What it knows of another."""

    quiet: int  # the steps since that was heard
    absent: int  # the steps since it last acknowledged a new beacon, and could move
    missed: int  # those of them in a row in which enough others were present
    listed: int  # the steps for which it stays listed


class Quorums(NamedTuple):
    robots: int  # n
    liars: int  # F
    lease: int  # in steps


@inline
def holds(robots: int, index: int) -> bool:
    return (robots >> index) & 1 == 1


@inline
def size_of(robots: int) -> int:
    size = 0
    while robots:
        robots &= robots - 1
        size += 1
    return size


@inline
def can_drop(rules: Quorums) -> bool:
    return 0 < 3 * rules.liars < rules.robots


@inline
def is_present(other: PeerVotes, rules: Quorums) -> bool:
    return 2 * other.absent <= rules.lease


@inline
def list_silent(member: Member, me: int, others: Array, rules: Quorums) -> None:
    """Rule 1, once a step. In a blackout no one's lease runs."""
    present = 1
    suspects = 0
    for j, other in enumerate(others):
        suspects |= other.silent
        present += j != me and is_present(other, rules)
    member.silent = member.out
    for j, other in enumerate(others):
        is_missed = j != me and other.absent > 0 and present >= rules.robots - rules.liars
        other.missed = min(other.missed + 1, other.absent) if is_missed else 0
        votes = int(other.listed > 0)
        for k, voter in enumerate(others[: rules.robots if holds(suspects, j) else 0]):
            votes += k != me and k != j and voter.quiet <= rules.lease and holds(voter.silent, j)
        is_echoed = j != me and votes >= max(rules.robots - 2 * rules.liars, rules.liars + 1)
        is_listed = other.missed > rules.lease or is_echoed
        other.listed = rules.lease if is_listed else max(other.listed - 1, 0)
        member.silent |= int(other.listed > 0) << j


@inline
def vote(member: Member, me: int, others: Array, rules: Quorums) -> None:
    """Rules 2 and 3."""
    quorum = rules.robots - rules.liars
    size = size_of(member.out)
    if rules.robots <= 3 * rules.liars:
        return
    for j in range(rules.robots):
        votes = int(holds(member.silent, j))
        for k, other in enumerate(others):
            votes += k != me and other.quiet <= rules.lease and holds(other.silent, j)
        if votes >= quorum and size < rules.liars and not holds(member.out, j):
            member.out |= 1 << j
            size += 1
    for j, proposer in enumerate(others):
        out = member.out if j == me else proposer.out
        votes = int(member.out == out)
        for k, other in enumerate(others[: rules.robots if out else 0]):
            votes += k != me and other.out == out
        if out and votes >= quorum:
            member.is_out |= holds(out, me)
            member.dropped |= 0 if holds(out, me) else out
