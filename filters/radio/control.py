"""One robot's step. ``pilot`` and ``network`` both run this, in the order of the functions here."""

import math
from typing import NamedTuple

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env._support.vectors import (
    Vec,
    add,
    dot,
    load,
    norm,
    on_axis,
    scale,
    store,
    sub,
)
from robust_swarm_env.filters.onboard.constraints import (
    box_constraints,
    mover_constraints,
    obstacle_constraints,
    plane_constraint,
)
from robust_swarm_env.filters.onboard.parents import (
    NO_STAMP,
    NOT_ASKED,
    choose_parents,
    confirm,
    forget,
    has_enough,
    homeward,
)
from robust_swarm_env.filters.onboard.projection import active_cause, label, solve
from robust_swarm_env.filters.qp.geometry import horizon_of
from robust_swarm_env.filters.qp.limits import ROUNDING, link_rule
from robust_swarm_env.network.links import LinkHull, link_rank
from robust_swarm_env.simulation.shielding import (
    CORRECTED,
    JOINING,
    LAGGING,
    LEASHED,
    RECOVERING,
    SHORT,
)
from robust_swarm_env.simulation.stalls import FREE, LINK, ROBOT, SILENT_PEER
from robust_swarm_env.world.bodies import clearance_of
from robust_swarm_env.world.obstacle_index import ObstacleIndex

from . import contracts, dropping, leash, shapes
from .beacon import MOST_VALUES, NO_LINK, TOP_SPEED_UNITS, Beacon
from .contracts import APART, LINKED, NONE
from .detour import round_dropped
from .jams import giving_slack, giving_way, is_resting
from .keep_out import keep_out
from .memory import Peer, RadioRobot, Settings
from .shapes import Twin

_BRAKE = (0.0, 0.0, 0.0)
_FARTHEST = 2e9
# A robot is reported as silent after half the lease, or half of this many steps.
_SILENT_STEPS = 30


class Turn(NamedTuple):
    """What a robot has in one step, besides its memory."""

    twin: Twin
    obstacle_index: ObstacleIndex
    settings: Settings
    movers: Floats


@inline
def begin(robot: RadioRobot, peers: Array, steps: int) -> None:
    """Let time pass."""
    robot.clock += steps
    for peer in peers:
        peer.quiet += steps
        peer.absent += steps


@helper
def hear(robot: RadioRobot, peer: Peer, beacon: Beacon, turn: Turn) -> bool:
    """Take in a beacon. Return whether it was the sender's newest."""
    twin, obstacle_index, c, _ = turn
    if dropping.holds(robot.dropped, beacon.sender):
        return True
    has_restarted = beacon.boot > peer.boot
    # An earlier boot that never answered us may be a recording.
    peer.has_restarted |= has_restarted and peer.is_answering
    if not contracts.is_news(peer, beacon.boot, beacon.count):
        return False
    _note_state(peer, beacon, c)
    if has_restarted:
        # A restart renews the lease only if the peer answered since its last one. Otherwise a
        # robot that keeps restarting could never be dropped.
        if peer.was_present:
            peer.absent = 0
        peer.is_standing = peer.was_present = False
    if has_restarted and not robot.has_started:
        peer.has_had_stamp = False
        store(peer.start, load(peer.p))
    entry = beacon.entries[robot.index]
    is_for_us = contracts.is_for(entry, robot.boot)
    # One that has not begun stands, unless it has a plane with us from before our own restart.
    is_standing = beacon.age == 0 and (is_for_us or peer.is_answering or entry.boot == 0)
    if is_standing and not peer.is_standing and peer.bases[APART].number == NONE:
        shapes.draw_standoff(peer, twin, c)
        peer.is_standing = True
    if not is_for_us:
        return True

    if entry.heard > peer.acknowledged and not _cannot_move(peer, beacon):
        peer.absent = 0
        peer.was_present = True
    peer.is_answering = True
    peer.has_had_stamp |= beacon.stamp != NO_STAMP
    contracts.settle(peer, entry)
    if contracts.is_unjudged(peer, entry):
        offer = robot.offer[0]
        hull = shapes.hull_of(twin, twin.q)
        enough = c.limits.margin / 2
        shapes.read_offer(entry, beacon.anchor, offer, peer, c)
        is_apart = shapes.plane_room(offer, hull) >= enough
        is_inside = (
            not offer.is_ball or shapes.ball_room(offer, hull, obstacle_index, c.limits) >= enough
        )
        obeys = is_apart and not robot.is_lagging, is_inside and not robot.is_lagging
        contracts.judge(peer, entry.serial, offer, obeys, peer.wants_link)
    return True


@inline
def _cannot_move(peer: Peer, beacon: Beacon) -> bool:
    """Return whether the sender is stuck by a fault of its own.

    A faulty robot can keep an honest one from starting, so that counts only after a restart.
    """
    is_lagging = dropping.holds(beacon.silent, beacon.sender)
    return is_lagging or (peer.has_restarted and beacon.entries[beacon.sender].heard == 1)


@inline
def _note_state(peer: Peer, beacon: Beacon, c: Settings) -> None:
    for k in range(c.dimensions):
        peer.p[k] = min(max(c.unit * beacon.anchor[k], -_FARTHEST), _FARTHEST)
        peer.v[k] = c.limits.max_speed * beacon.velocity[k] / TOP_SPEED_UNITS
        peer.centre[k] = peer.p[k] + c.unit * beacon.centre[k]
    own = beacon.entries[beacon.sender]
    peer.is_resting = own.level == 1
    box = leash.box_of(load(peer.p), own.ends, c.leash, c.unit)
    store(peer.low, box.low)
    store(peer.high, box.high)
    peer.stamp = beacon.stamp
    peer.silent = beacon.silent
    peer.out = beacon.out
    peer.quiet = 0
    peer.age = beacon.age
    peer.leg = beacon.leg
    peer.waits_for = own.serial
    for k in range(MOST_VALUES):
        peer.value[k] = beacon.value[k]


@helper
def decide(robot: RadioRobot, peers: Array, turn: Turn) -> None:
    """Settle whom to drop, which links to want, and whether the robot may move."""
    quorums = turn.settings.quorums
    has_met = True
    is_radio_good = True
    for j, peer in enumerate(peers):
        has_met &= j == robot.index or peer.boot > 0
    robot.silent = robot.out
    if has_met:
        dropping.list_silent(robot, robot.index, peers, quorums)
    dropping.vote(robot, robot.index, peers, quorums)
    robot.lost = dropping.size_of(robot.dropped)
    _keep_parents(robot, peers, turn)
    robot.is_waiting = robot.stamp == NO_STAMP
    robot.is_exposed = False
    for j, peer in enumerate(peers):
        is_dropped = dropping.holds(robot.dropped, j)
        if is_dropped and (peer.is_answering or peer.is_standing):
            keep_out(peer, turn.twin, turn.settings.limits)
        if j != robot.index:
            has_plane = peer.bases[APART].number != NONE
            robot.is_exposed |= not (has_plane or peer.is_standing)
            robot.is_waiting |= not (is_dropped or (has_plane and peer.has_had_stamp))
            is_radio_good &= is_dropped or (peer.boot > 0 and 2 * peer.quiet <= quorums.lease)
    robot.is_waiting |= robot.is_exposed
    robot.has_started |= not robot.is_waiting
    robot.is_left_out = not robot.has_started and is_radio_good and _others_have_begun(robot, peers)
    # A robot that lags says so, and the others drop it after the lease.
    if robot.is_lagging:
        robot.silent |= 1 << robot.index
    _note_waiting(robot, peers, min(quorums.lease, _SILENT_STEPS))


@inline
def _note_waiting(robot: RadioRobot, peers: Array, patience: int) -> None:
    """List the robots that have held this one up for more than ``patience`` steps."""
    robot.waits_for = 0
    for j, peer in enumerate(peers):
        is_ready = peer.bases[APART].number != NONE and 2 * peer.absent <= patience
        is_awaited = not (is_ready or j == robot.index or dropping.holds(robot.dropped, j))
        peer.awaited = peer.awaited + 1 if is_awaited else 0
        if peer.awaited > patience:
            robot.waits_for |= 1 << j


@inline
def _others_have_begun(robot: RadioRobot, peers: Array) -> bool:
    begun = False
    for j, peer in enumerate(peers):
        begun |= peer.age > 0 and not dropping.holds(robot.dropped, j)
    return begun


@helper
def _keep_parents(robot: RadioRobot, peers: Array, turn: Turn) -> None:
    twin, obstacle_index, c, _ = turn
    limits = c.limits
    is_follower = robot.index >= c.limits.leaders
    for j, peer in enumerate(peers):
        is_present = peer.boot > 0 and not dropping.holds(robot.dropped, j)
        # Any link with a robot that is still joining may be one that it needs.
        is_joining = (peer.stamp == NO_STAMP and j >= limits.leaders) or (
            robot.stamp == NO_STAMP and is_follower
        )
        matters = (
            is_joining or peer.asked != NOT_ASKED or (is_follower and peer.stamp > robot.stamp)
        )
        peer.rank = limits.comm_range
        if is_present and matters:
            q = add(load(peer.p), load(peer.v), limits.lead)
            peer.rank = link_rank(
                LinkHull(twin.p, load(peer.p), twin.q, q), obstacle_index, link_rule(limits)
            )
        peer.is_parent &= contracts.is_linked(peer)
        # A link with a ball holds, however old the news of the other is.
        peer.is_usable = is_present and (peer.is_parent or peer.rank < limits.comm_range)
        peer.wants_link = is_joining and peer.is_usable
        peer.rank = min(peer.rank, limits.comm_range)
        if not is_present:
            forget(peer)
            peer.bases[LINKED].is_ball = False
        elif contracts.is_linked(peer) and peer.is_usable:
            confirm(robot, peer)
    if not is_follower:
        _catch_up(robot, peers, c)
    choose_parents(robot, peers, c.parents)
    for peer in peers:
        peer.wants_link |= peer.asked != NOT_ASKED


@inline
def _catch_up(robot: RadioRobot, peers: Array, c: Settings) -> None:
    """Let a leader's stamp reach the (F + 1)-th highest that it has heard."""
    own = robot.stamp if robot.stamp != NO_STAMP else 0
    best = own
    for peer in peers:
        higher = 0
        for other in peers[: len(peers) if peer.stamp > best else 0]:
            higher += other.stamp >= peer.stamp
        best = peer.stamp if higher > c.parents.liars else best
    robot.head_start += best - own


@inline
def _acknowledged(robot: RadioRobot, peers: Array) -> int:
    """Return the count of the newest beacon up to which all undropped robots have heard us."""
    least = robot.count
    for j, peer in enumerate(peers):
        if j != robot.index and not dropping.holds(robot.dropped, j):
            least = min(least, peer.acknowledged)
    return least


@helper
def write_constraints(robot: RadioRobot, peers: Array, turn: Turn, constraints: Array) -> None:
    """Write a robot's constraints, and note its least gaps. Their count may be more than fit."""
    twin, obstacle_index, c, movers = turn
    limits = c.limits
    count = box_constraints(constraints, 0, twin.v, c.dimensions, limits)
    clearance = clearance_of(limits.bodies, robot.index)
    count, robot.obstacle_gap = obstacle_constraints(
        constraints, count, twin.p, twin.q, clearance, obstacle_index, limits
    )
    if len(movers):
        d = c.dimensions
        count, breach = mover_constraints(
            constraints, count, twin.p, twin.v, d, clearance, movers, limits
        )
        robot.obstacle_gap = min(robot.obstacle_gap, breach)
    low, high = leash.allowed_box(robot, _acknowledged(robot, peers))
    first = count
    for k in range(c.dimensions):
        axis = on_axis(k, 1.0)
        count = plane_constraint(constraints, count, axis, twin.q[k] - low[k], limits)
        count = plane_constraint(constraints, count, scale(axis, -1.0), high[k] - twin.q[k], limits)
    label(constraints, first, count, SILENT_PEER)

    robot.robot_gap = horizon_of(limits)
    robot.spare_range = limits.comm_range
    for j, peer in enumerate(peers):
        keeps_links = not dropping.holds(robot.dropped, j)
        is_silent = not keeps_links or 2 * peer.absent > min(c.quorums.lease, _SILENT_STEPS)
        for k in range(-1, peer.outstanding):
            plane = peer.bases[APART] if k < 0 else peer.proposals[k]
            is_drawn = plane.number != NONE or (peer.is_standing and robot.has_started)
            if is_drawn and (k < 0 or contracts.binds(peer, plane, APART)):
                room = dot(load(plane.normal), twin.q) - plane.offset
                robot.robot_gap = min(robot.robot_gap, room)
                last = plane_constraint(constraints, count, load(plane.normal), room, limits)
                count = label(constraints, count, last, SILENT_PEER if is_silent else ROBOT)
            link = peer.bases[LINKED] if k < 0 else plane
            if link.is_ball and keeps_links and (k < 0 or contracts.binds(peer, link, LINKED)):
                last = shapes.ball_constraints(constraints, count, link, twin.q, obstacle_index, c)
                count = label(constraints, count, last, SILENT_PEER if is_silent else LINK)
        if peer.is_parent:
            robot.spare_range = min(robot.spare_range, limits.comm_range - peer.rank)
    robot.constraint_count = count


@helper
def command(robot: RadioRobot, peers: Array, turn: Turn, constraints: Array, target: Vec) -> None:
    """Find the w that is nearest ``target`` and obeys every contract, and the status."""
    twin = turn.twin
    c = turn.settings
    store(robot.target, target)
    store(robot.w, _BRAKE)
    if robot.is_lagging or robot.is_waiting:
        robot.status = LAGGING if robot.is_lagging else JOINING
        robot.held_by = FREE if robot.is_lagging else SILENT_PEER
        if robot.has_started and not (robot.is_lagging or robot.is_exposed):
            # It only makes room for one that has restarted too near.
            store(robot.w, solve(constraints[: robot.constraint_count], _BRAKE, _BRAKE)[0])
            robot.status = RECOVERING if robot.robot_gap < -ROUNDING else JOINING
        return
    is_short = robot.index >= c.limits.leaders and robot.parents < c.limits.robustness
    is_homing = is_short and not has_enough(robot, c.parents)
    aim = homeward(_parents_centre(peers, twin.q, c), twin.q, c.limits.dt) if is_homing else target
    aim = round_dropped(robot, peers, twin.q, aim, c) if robot.dropped else aim
    aim = giving_slack(robot, peers, twin.q, aim, c.limits)
    aim = giving_way(robot, peers, twin, aim, c.limits)
    w, robot.status = solve(constraints[: robot.constraint_count], aim, _BRAKE)
    store(robot.w, w)
    robot.held_by = (
        LINK
        if is_homing or robot.slackening
        else active_cause(constraints[: robot.constraint_count], aim, w)
    )
    robot.held_by = ROBOT if robot.backing else robot.held_by
    if min(robot.robot_gap, robot.obstacle_gap) < -ROUNDING:
        robot.status = RECOVERING
    elif is_short:
        robot.status = SHORT
    elif _is_leashed(robot, peers, add(twin.q, w, c.limits.dt), c):
        robot.status = LEASHED
    elif aim != target:
        robot.status = max(robot.status, CORRECTED)


@inline
def _parents_centre(peers: Array, q: Vec, c: Settings) -> Vec:
    total = _BRAKE
    count = 0
    for peer in peers:
        # A parent that lets its stamp fall, or claims to be far out of range, may be lying.
        is_near = norm(sub(load(peer.p), q)) < 2 * c.limits.comm_range
        if peer.is_parent and peer.is_usable and is_near:
            total = add(total, load(peer.p), 1.0)
            count += 1
    return scale(total, 1 / count) if count else q


@inline
def _is_leashed(robot: RadioRobot, peers: Array, next_q: Vec, c: Settings) -> bool:
    """Return whether the leash holds the robot back, or it has been unheard for the lease."""
    acknowledged = _acknowledged(robot, peers)
    low, high = leash.allowed_box(robot, acknowledged)
    is_held = robot.is_out or robot.count - acknowledged > c.quorums.lease
    for k in range(c.dimensions):
        is_held |= min(next_q[k] - low[k], high[k] - next_q[k]) < 2 * c.limits.margin
    return is_held


@helper
def speak(robot: RadioRobot, peers: Array, turn: Turn, beacon: Beacon) -> None:
    """Propose new contracts, and write the beacon."""
    twin, obstacle_index, c, _ = turn
    limits = c.limits
    w = load(robot.w)
    next_q = add(twin.q, w, limits.dt)
    v = add(twin.v, sub(w, twin.v), limits.dt / limits.lag) if limits.lag else w
    p = add(next_q, v, -limits.lead)
    hull = shapes.hull_of(twin, next_q)
    for k in range(3):
        beacon.anchor[k] = math.floor(p[k] / c.unit + 0.5)
        beacon.velocity[k] = math.floor(v[k] / limits.max_speed * TOP_SPEED_UNITS + 0.5)
    anchor = (c.unit * beacon.anchor[0], c.unit * beacon.anchor[1], c.unit * beacon.anchor[2])
    own = beacon.entries[robot.index]
    own.ends[:] = NO_LINK
    if dropping.can_drop(c.quorums):
        leash.write_trims(hull, v, anchor, limits, c.unit, own.ends)
        own.level = is_resting(load(robot.target), limits)
    box = leash.box_of(anchor, own.ends, c.leash, c.unit)
    leash.announce(robot, box, _acknowledged(robot, peers))
    beacon.count = robot.count
    beacon.stamp = robot.stamp
    beacon.silent = robot.silent
    beacon.out = robot.out
    beacon.age = robot.has_started

    for j, peer in enumerate(peers):
        is_free = not robot.is_lagging and not dropping.holds(robot.dropped, j)
        # One that cannot move takes no plane, and ours would only hem us in.
        is_free &= not (peer.age > 0 and dropping.holds(peer.silent, j))
        if is_free and contracts.may_propose(peer):
            draft = peer.proposals[peer.outstanding]
            shapes.draw_plane(peer, hull, v, draft, c)
            draft.is_ball = False
            if peer.wants_link:
                shapes.draw_link(peer, hull, v, draft, obstacle_index, c)
            peer.has_ends = draft.is_ball
            contracts.propose(peer, robot.count)
        contracts.write_numbers(peer, beacon.entries[j])
        if j != robot.index:
            shapes.write_offer(peer, beacon.anchor, beacon.entries[j])
    own.serial = robot.waits_for
    own.heard = robot.is_left_out
