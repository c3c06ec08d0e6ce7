"""Check the radio shield's protocols on every run of small cases.

python tests/programs/radio_check.py

The library's own source runs here as plain Python, so that a rule can be cut out of its text.
Each check returns the states that it saw, and what broke, if anything.
"""

import inspect
import re
from functools import cache
from itertools import combinations_with_replacement, product
from types import SimpleNamespace as Record
from typing import NamedTuple

from robust_swarm_env._support.jit import interpreted
from robust_swarm_env.filters.radio import contracts, control, dropping
from robust_swarm_env.filters.radio.contracts import APART, LINKED, MOST_OUTSTANDING, NONE

# For each rule: the chain that shows its absence, its text, and what takes its place.
CONTRACT_RULES = {
    "own proposals bind": (APART, "proposal.number > pair.bases[chain].number", "False"),
    "take only a plane that is obeyed": (APART, "if obeys[APART] and", "if"),
    "take only a ball that is obeyed": (LINKED, "if obeys[LINKED] and", "if"),
    "take only a higher one": (APART, " and offer.number > pair.bases[APART].number", ""),
    "own higher proposals stay": (
        APART,
        "    is_welcome =",
        "    pair.outstanding = 0; is_welcome =",
    ),
    "adopt before dropping": (APART, "if is_taken and", "if False and"),
    "drop only what was heard": (APART, "if proposal.first_sent > entry.heard", "if False"),
    "judge once": (APART, "entry.serial > pair.judged", "entry.serial >= pair.judged"),
    "forget at a restart": (APART, "    if boot > pair.boot:", "    if False:"),
    "read only what names our boot": (APART, "entry.boot == boot % _BOOT_NAMES", "True"),
    "a wanted link is not given up": (LINKED, "offer.is_ball or not wants_link", "True"),
    "count no link that may be released": (LINKED, "        linked &=", "        _ ="),
}
DROPPING_RULES = {
    "a quorum finds it silent": (4, "votes >= quorum and size", "votes >= 1 and size"),
    "at most F are out": (4, " and size < rules.liars", ""),
    "the out set only grows": (4, "    quorum =", "    member.out = 0; quorum ="),
    "a quorum announces the set": (
        4,
        "if out and votes >= quorum",
        "if out and votes >= quorum - 1",
    ),
    "no one drops itself": (4, "0 if holds(out, me) else out", "out"),
    "n is above 3F": (3, "if rules.robots <= 3 * rules.liars", "if False"),
}
ONLY_AFTER_A_RESTART = ("peer.has_restarted and ", "")
PROGRESS_RULES = {
    "a list lasts": (4, 1, "max(other.listed - 1, 0)", "0", " or is_echoed", ""),
    "a list is echoed": (7, 2, " or is_echoed", ""),
}


def as_python(thing, names, cut=()):
    source = re.sub(r"^(@inline|@helper)$", "", inspect.getsource(thing), flags=re.MULTILINE)
    for text, replacement in zip(cut[::2], cut[1::2], strict=True):
        assert source.count(text) == 1, text
        source = source.replace(text, replacement)
    exec(source, names)
    return Record(**names)


def explore(first, following, depth):
    """Search breadth first. ``following`` yields each next state, with what it breaks."""
    seen, edge = {first}, [first]
    while edge and depth:
        found = []
        for state, broken in (x for before in edge for x in following(before)):
            if broken:
                return len(seen), broken
            if state not in seen:
                seen.add(state)
                found.append(state)
        edge, depth = found, depth - 1
    return len(seen), None


class Copies(list):
    """Stores by value, as an array of records does."""

    def __setitem__(self, index, record):
        super().__setitem__(index, Record(**vars(record)))


class Contract(NamedTuple):
    number: int = NONE
    first_sent: int = 0
    is_ball: bool = False
    shape: tuple = ()  # stands for the geometry: who drew it, and when


class Side(NamedTuple):
    """One robot of the pair."""

    boot: int = 1
    count: int = 0
    numbers: tuple = (0,) * 5
    bases: tuple = (Contract(),) * 2
    proposals: tuple = ()
    newest: Contract = Contract()
    obeyed: frozenset = frozenset()  # (chain, shape) for each contract that its hull truly obeys
    has_moved: bool = False
    is_linked: bool = False


_NUMBERS = ("boot", "heard", "acknowledged", "serial", "judged")


def check_pair(chain, steps, restarts=1, cut=(), progress=False):
    """In each step one robot hears any beacon that the other ever sent, or none, or restarts.

    Whether it obeys an offer, proposes and wants the link are chosen in every way. A robot that has
    a plane then leaves every contract that does not bind it. With ``progress``, a good radio must
    give both a new plane, and a link, from every state.
    """
    rules = as_python(contracts, {**vars(contracts)}, cut)

    def read_offer(entry, _, offer, *__):
        offer.is_ball, offer.shape = entry.newest.is_ball, entry.newest.shape

    shapes = Record(read_offer=read_offer, hull_of=lambda twin, _: twin)
    shapes.draw_standoff = lambda *_: None
    shapes.plane_room = lambda _, twin: twin.rooms[APART]
    shapes.ball_room = lambda _, twin, *__: twin.rooms[LINKED]
    names = {"contracts": rules, "shapes": shapes, "_note_state": lambda *_: None}
    names["_cannot_move"] = lambda *_: False
    names["dropping"] = Record(holds=interpreted(dropping.holds))
    hear = as_python(interpreted(control.hear), vars(control) | names).hear
    settings = Record(limits=Record(margin=0.0), tracking_error=0.0)

    @cache
    def step(me, side, beacon, obeys, proposes, wants):
        pair = Record(**dict(zip(_NUMBERS, side.numbers, strict=True)), wants_link=wants)
        pair.is_senior, pair.outstanding, pair.has_had_stamp = me == 1, len(side.proposals), True
        pair.absent, pair.was_present, pair.is_answering = 0, False, False
        pair.is_standing, pair.has_restarted = True, False
        spare = (Contract(),) * (MOST_OUTSTANDING - pair.outstanding)
        pair.bases = Copies(Record(**x._asdict()) for x in side.bases)
        pair.proposals = Copies(Record(**x._asdict()) for x in side.proposals + spare)
        obeyed, was_linked, their_boot = set(side.obeyed), rules.is_linked(pair), pair.boot
        if beacon:
            offer = Record(**Contract()._asdict())
            robot = Record(index=0, boot=side.boot, dropped=0, offer=[offer])
            robot.has_started, robot.is_lagging = True, False
            rooms = [1 if obeys or k != chain else -1 for k in (APART, LINKED)]
            entry = Record(**dict(beacon[2]))
            heard = Record(sender=1, boot=beacon[0], count=beacon[1], entries=[entry])
            heard.stamp = heard.anchor = heard.age = heard.silent = 0
            hear(robot, pair, heard, (Record(q=0, rooms=rooms), None, settings, None))
            obeyed |= {(k, offer.shape) for k in (APART, LINKED) if offer.shape and rooms[k] > 0}
        is_lost = wants and was_linked and pair.boot == their_boot and not rules.is_linked(pair)
        may_move = pair.bases[APART].number != NONE
        if may_move:
            own = pair.proposals[: pair.outstanding]
            obeyed &= {(k, pair.bases[k].shape) for k in (APART, LINKED)} | {
                (k, x.shape) for k in (APART, LINKED) for x in own if rules.binds(pair, x, k)
            }
        count, newest = side.count + 1, side.newest
        if proposes and rules.may_propose(pair):
            draft = pair.proposals[pair.outstanding]
            draft.is_ball, draft.shape = wants, (me, side.boot, count, wants)
            rules.propose(pair, count)
            obeyed |= {(APART, draft.shape), (LINKED, draft.shape)}
            newest = Contract(**vars(draft))
        entry = Record(bases=[0, 0], newest=newest)
        rules.write_numbers(pair, entry)
        entry.bases = tuple(entry.bases)
        after = Side(
            side.boot,
            count,
            tuple(getattr(pair, name) for name in _NUMBERS),
            tuple(Contract(**vars(x)) for x in pair.bases),
            tuple(Contract(**vars(x)) for x in pair.proposals[: pair.outstanding]),
            newest,
            frozenset(obeyed),
            side.has_moved or may_move,
            rules.is_linked(pair),
        )
        return after, (side.boot, count, tuple(vars(entry).items())), is_lost

    def fault(sides):
        common = sides[0].obeyed & sides[1].obeyed
        if any(x.has_moved for x in sides) and not any(k == APART for k, _ in common):
            return "no plane parts the two"
        if any(x.is_linked for x in sides) and not any(k == LINKED and x[3] for k, x in common):
            return "a link is counted that no ball holds"
        return None

    @cache
    def is_stuck(sides):
        sides, said, first = list(sides), [None, None], max(x.bases[APART].number for x in sides)
        for turn in range(16):
            me = turn % 2
            sides[me], said[me], _ = step(me, sides[me], said[1 - me], True, True, True)
        is_new = sides[0].boot + sides[1].boot > 2 or sides[0].bases[APART].number > first
        return not (is_new and all(x.bases[APART].number != NONE and x.is_linked for x in sides))

    def following(state):
        sides, sent = state
        if progress and is_stuck(sides):
            yield state, "a good radio does not get the two moving"
        wishes = (False, True) if chain == LINKED else (False,)
        for me, side in enumerate(sides):
            for choice in product((None, *sent[1 - me]), (True, False), (True, False), wishes):
                after, said, is_lost = step(me, side, *choice)
                both = (after, sides[1]) if me == 0 else (sides[0], after)
                air = tuple(x | {said} if k == me else x for k, x in enumerate(sent))
                yield (both, air), "a wanted link is lost" if is_lost else fault(both)
            if side.count and sides[0].boot + sides[1].boot - 2 < restarts:
                again = Side(side.boot + 1, obeyed=side.obeyed, has_moved=side.has_moved)
                yield (((again, sides[1]) if me == 0 else (sides[0], again)), sent), None

    return explore(((Side(), Side()), (frozenset(), frozenset())), following, steps)


def check_dropping(robots=4, cut=()):
    """F = 1, and the last robot lies. Runs of any length are covered.

    An honest robot may find any robot silent but the first, and hears any out set that another has
    ever announced.
    """
    vote = as_python(dropping, {**vars(dropping)}, cut).vote
    rules, everyone = dropping.Quorums(robots, 1, 10), 2**robots - 1
    ones = [1 << j for j in range(robots)]

    @cache
    def outcomes(me, own, announced):
        says = [product((0, everyone - 1), outs) for outs in announced]
        says[me] = [(0, 0)]
        says.append(product((0, everyone), (0, *ones, 6, everyone)))
        found = set()
        for silent, *heard in product((0, *ones[1:]), *says):
            member = Record(silent=silent | own[0], out=own[0], dropped=own[1], is_out=False)
            vote(member, me, [Record(silent=a, out=b, quiet=0) for a, b in heard], rules)
            found.add((member.out, member.dropped))
        return found

    def following(state):
        members, announced = state
        for me in range(robots - 1):
            others = (*announced[:me], (), *announced[me + 1 :])
            for out, dropped in outcomes(me, members[me], others):
                after = (*members[:me], (out, dropped), *members[me + 1 :])
                gone = 0
                for _, each in after:
                    gone |= each
                faults = {
                    "more than F are dropped": gone.bit_count() > 1,
                    "one that all hear is dropped": gone & 1,
                    "a robot drops itself": dropped >> me & 1,
                }
                said = (*announced[:me], announced[me] | {out}, *announced[me + 1 :])
                yield (after, said), next((k for k, broken in faults.items() if broken), None)

    first = ((0, 0),) * (robots - 1), (frozenset({0}),) * (robots - 1)
    return explore(first, following, -1)


def check_two_faced(robots=4, cut=()):
    """F = 1. The last robot picks for each peer, in every step, whether to answer and whom to list.

    The honest robots acknowledge each other, but it can keep any of them from starting. Runs of any
    length are covered, and no honest robot may ever list another.
    """
    code = as_python(dropping, {**vars(dropping)})
    names = vars(control) | {"dropping": code}
    cannot_move = as_python(interpreted(control._cannot_move), names, cut)._cannot_move
    rules, liar = dropping.Quorums(robots, 1, 2), robots - 1
    lies = list(product((0, 2**robots - 1), (0, 1, 2)))

    def following(state):
        """By induction, one honest robot stands for all."""
        own, timers = state
        for is_answered, lie, are_left_out, lists_liar in product(
            (True, False), lies, product((0, 1), repeat=liar - 1), product((0, 1), repeat=liar - 1)
        ):
            fields = ("absent", "missed", "listed")
            view = [
                Record(silent=0, out=0, quiet=0, **dict(zip(fields, x, strict=True)))
                for x in timers
            ]
            for j in range(1, liar):
                view[j].silent = view[j].out = lists_liar[j - 1] << liar
                entries = {j: Record(heard=are_left_out[j - 1])}
                beacon = Record(sender=j, silent=view[j].silent, entries=entries)
                is_stuck = cannot_move(Record(has_restarted=False), beacon)
                view[j].absent = min(view[j].absent + 1, 4) if is_stuck else 0
            view[liar].silent, view[liar].out = lie
            view[liar].absent = 0 if is_answered else min(view[liar].absent + 1, 4)
            member = Record(silent=0, out=own[0], dropped=own[1], is_out=False)
            code.list_silent(member, 0, view, rules)
            code.vote(member, 0, view, rules)
            after = (
                (member.out, member.dropped),
                tuple((x.absent, x.missed, x.listed) for x in view),
            )
            is_accused = (member.silent | member.out | member.dropped) & ~(1 << liar)
            yield after, "an honest robot is listed" if is_accused else None

    return explore(((0, 0), ((0, 0, 0),) * robots), following, -1)


def check_progress(robots=4, liars=1, cut=()):
    """Run the lists and the votes with their timers, from every way in which an outage can end.

    Each robot may or may not have missed robot 0 for the lease when it comes back, or dies. The
    F - 1 last robots then die, and their last beacons reach any of the others. Later one more robot
    dies, if fewer than F are out. All live robots must end up dropping the same, and all the dead.
    """
    code, lease = as_python(dropping, {**vars(dropping)}, cut), 3
    rules, dying = dropping.Quorums(robots, liars, lease), range(robots - liars + 1, robots)

    def exchange(members, views, is_heard):
        said = [(x.silent, x.out) for x in members]
        for me, view in enumerate(views):
            for j, other in enumerate(view):
                other.quiet = other.absent = (other.quiet + 1) * (not is_heard(me, j))
                other.silent, other.out = said[j] if is_heard(me, j) else (other.silent, other.out)
            code.list_silent(members[me], me, view, rules)
            code.vote(members[me], me, view, rules)

    def run(missed, reached, returns):
        members = [Record(silent=0, out=0, dropped=0, is_out=False) for _ in range(robots)]
        fresh = dict.fromkeys(("silent", "out", "quiet", "absent", "missed", "listed"), 0)
        views = [[Record(**fresh) for _ in range(robots)] for _ in range(robots)]
        for _ in range(lease + 1):
            exchange(members, views, lambda me, j: j != 0 or not missed[me])
        dead = {*dying, *[0] * (not returns)}
        exchange(members, views, lambda me, j: (returns or j) and (j == 0 or reached[me]))
        for phase in range(2):
            for _ in range(5 * lease):
                exchange(members, views, lambda me, j, dead=dead: not {me, j} & dead)
            live = [me for me in range(robots) if me not in dead and not members[me].is_out]
            sets = {members[me].dropped for me in live}
            if len(sets) > 1 or any(not max(sets) >> j & 1 for j in dead):
                return f"after {missed}, {reached}, the live robots have dropped {sets}"
            dead |= {1} if not phase and max(sets).bit_count() < liars else set()
        return None

    # The robots between the first and the last are alike, so their order does not matter.
    kinds, ends = list(product((False, True), repeat=2)), []
    for first, last, returns in product(kinds[:2], kinds, (True, False)):
        for between in combinations_with_replacement(kinds, robots - 2):
            ends.append((*zip(first, *between, last, strict=True), returns))
    return len(ends), next(filter(None, (run(*end) for end in ends)), None)


if __name__ == "__main__":
    print("progress of a pair, 6 steps:", check_pair(LINKED, 6, progress=True), flush=True)
    print("progress of four:", check_progress(), "of seven:", check_progress(7, 2), flush=True)
    for rule, (robots, liars, *cut) in PROGRESS_RULES.items():
        print(f"without '{rule}':", check_progress(robots, liars, cut), flush=True)
    print("a two-faced robot:", check_two_faced(), check_two_faced(5))
    print("without 'only after a restart':", check_two_faced(cut=ONLY_AFTER_A_RESTART))
    print("planes, 8 steps:", check_pair(APART, 8), flush=True)
    print("links, 6 steps:", check_pair(LINKED, 6), flush=True)
    print("dropping among four:", check_dropping(), "among three:", check_dropping(3))
    for rule, (chain, *cut) in CONTRACT_RULES.items():
        print(f"without '{rule}':", check_pair(chain, 8 - 2 * chain, cut=cut), flush=True)
    for rule, (robots, *cut) in DROPPING_RULES.items():
        print(f"without '{rule}':", check_dropping(robots, cut), flush=True)
