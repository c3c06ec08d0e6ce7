"""How two robots replace a contract, when any message may be lost, late or repeated.

A pair has two *chains* of contracts: planes that keep it apart, and balls that keep it linked. A
proposal offers one for each. Proposals are numbered by (serial, proposer), where the serial is a
Lamport clock of the pair. In each chain:

1. A robot obeys its *base*, and its own proposals above that.
2. It takes a higher proposal of the other as its base only if it obeys that already.
3. Its beacon gives its newest proposal, its base, and the last beacon that it has heard.
4. It adopts a proposal of its own that is the other's base. Then it drops those that were heard.
5. It judges a proposal once, and never one that is older than one it has judged.
6. When the other restarts, it forgets all. It reads only what is said to its present boot.

So both robots obey the higher of their two bases. Nothing here knows what a contract looks like.
"""

from typing import Annotated

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.records import StoredVec, dtype_of
from robust_swarm_env._support.types import Array

from .beacon import Entry

APART = 0
LINKED = 1
# The number of the base of a pair that has agreed on nothing yet.
NONE = 0
# With this many proposals unanswered, a robot only repeats the newest.
MOST_OUTSTANDING = 4
_LAST_SERIAL = 2**32 - 1
_BOOT_NAMES = 2**32


class Contract:
    number: int
    first_sent: int  # the count of the beacon that first carried it, if it is our own
    # This robot's side of the plane is normal . x >= offset.
    normal: StoredVec
    offset: float
    # The link, if it keeps one, by two points: our end and theirs, or the other way round.
    is_ball: bool
    a: StoredVec
    b: StoredVec


CONTRACT = dtype_of(Contract)


class PairState:
    """One robot's side of a pair."""

    boot: int  # the other's; 0 until it is heard
    heard: int  # the count of its newest beacon
    acknowledged: int  # the count of our newest beacon that it has heard
    serial: int  # of our newest proposal
    judged: int  # the serial of its newest proposal
    is_senior: bool  # our index is the higher, so we win a tie of serials
    outstanding: int
    bases: Annotated[Array, (CONTRACT, 2)]  # by chain
    proposals: Annotated[Array, (CONTRACT, MOST_OUTSTANDING)]  # the outstanding ones, oldest first


@inline
def _number(serial: int, by_senior: bool) -> int:
    return 2 * serial + by_senior


@inline
def binds(pair: PairState, proposal: Contract, chain: int) -> bool:
    """Rule 1: return whether an outstanding proposal is above the base."""
    above: bool = proposal.number > pair.bases[chain].number
    return above


@inline
def is_news(pair: PairState, boot: int, count: int) -> bool:
    """Return whether a beacon is the other's newest, and note it. This is half of rule 6."""
    if boot < pair.boot or (boot == pair.boot and count <= pair.heard):
        return False
    if boot > pair.boot:
        pair.serial = pair.judged = pair.outstanding = 0
        for chain in (APART, LINKED):
            pair.bases[chain].number = NONE
            pair.bases[chain].is_ball = False
    pair.boot = boot
    pair.heard = count
    return True


@inline
def is_for(entry: Entry, boot: int) -> bool:
    """The other half: return whether an entry speaks to our present boot."""
    return entry.boot == boot % _BOOT_NAMES


@inline
def settle(pair: PairState, entry: Entry) -> None:
    """Rule 4: learn what became of our proposals."""
    pair.acknowledged = max(pair.acknowledged, entry.heard)
    kept = 0
    for k in range(pair.outstanding):
        proposal = pair.proposals[k]
        for chain in (APART, LINKED):
            is_taken = proposal.number == _number(entry.bases[chain], pair.is_senior)
            if is_taken and binds(pair, proposal, chain):
                pair.bases[chain] = proposal
        if proposal.first_sent > entry.heard:
            pair.proposals[kept] = proposal
            kept += 1
    pair.outstanding = kept


@inline
def is_unjudged(pair: PairState, entry: Entry) -> bool:
    """Rule 5."""
    return entry.serial > pair.judged


@inline
def judge(
    pair: PairState, serial: int, offer: Contract, obeys: tuple[bool, bool], wants_link: bool
) -> None:
    """Rule 2: take each part of the other's proposal that we obey. ``obeys`` is by chain."""
    pair.judged = serial
    offer.number = _number(serial, not pair.is_senior)
    if obeys[APART] and offer.number > pair.bases[APART].number:
        pair.bases[APART] = offer
    is_welcome = offer.is_ball or not wants_link
    if obeys[LINKED] and is_welcome and offer.number > pair.bases[LINKED].number:
        pair.bases[LINKED] = offer


@inline
def may_propose(pair: PairState) -> bool:
    has_room = pair.outstanding < MOST_OUTSTANDING
    return pair.boot > 0 and has_room and max(pair.serial, pair.judged) < _LAST_SERIAL


@inline
def propose(pair: PairState, count: int) -> None:
    """Be bound by the contract drawn in the next free place, which beacon ``count`` carries."""
    proposal = pair.proposals[pair.outstanding]
    pair.serial = max(pair.serial, pair.judged) + 1
    pair.outstanding += 1
    proposal.number = _number(pair.serial, pair.is_senior)
    proposal.first_sent = count


@inline
def write_numbers(pair: PairState, entry: Entry) -> None:
    """Rule 3."""
    entry.boot = pair.boot % _BOOT_NAMES
    entry.heard = pair.heard
    entry.serial = pair.serial
    for chain in (APART, LINKED):
        serial, by_senior = divmod(pair.bases[chain].number, 2)
        entry.bases[chain] = serial if by_senior != pair.is_senior else 0


@inline
def is_linked(pair: PairState) -> bool:
    """Return whether both robots surely obey a ball: no proposal of ours could release it."""
    linked: bool = pair.bases[LINKED].is_ball
    for k in range(pair.outstanding):
        linked &= pair.proposals[k].is_ball or not binds(pair, pair.proposals[k], LINKED)
    return linked
