"""One robot's step, once it has heard its beacons. ``robot`` and ``swarm`` both run this."""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import Vec, add, at, load, scale, store
from robust_swarm_env.filters.onboard.parents import NO_STAMP, homeward
from robust_swarm_env.filters.onboard.projection import active_cause, solve
from robust_swarm_env.filters.qp.limits import ROUNDING, TOP_SPEED, link_rule
from robust_swarm_env.network.links import LinkRule, hull_of, link_rank
from robust_swarm_env.simulation.shielding import JOINING, PASSED, RECOVERING, SHORT
from robust_swarm_env.simulation.stalls import FREE, LINK, SILENT_PEER

from .handshake import LocalRobot, Neighbor, is_overdue, is_tied, settle_links
from .settings import Settings
from .shares import Scene, ordered

_BRAKE = (0.0, 0.0, 0.0)


@helper
def keep_parents(
    robot: LocalRobot, known: Array, scene: Scene, me: int, settings: Settings
) -> None:
    """Measure the links that matter, settle which to keep, and see whether they are enough."""
    sensed = known[: robot.sensed]
    limits = settings.limits
    is_follower = robot.index >= limits.leaders
    has_followers = settings.has_followers
    for other in sensed:
        matters = is_tied(other) or (is_follower and other.stamp > robot.stamp)
        other.rank = limits.comm_range
        if matters or (has_followers and is_overdue(robot, other, settings.lease)):
            other.rank = _rank(other, scene, me, link_rule(limits))
        other.holds = other.rank < limits.comm_range
        if not other.holds and is_tied(other):
            other.holds = (
                _rank(other, scene, me, settings.true_rule) < settings.true_rule.comm_range
            )
    if not robot.has_begun:
        store(robot.home, at(scene.q, me))
    settle_links(robot, sensed, settings)

    longest = 0.0
    holding = 0
    robot.is_leaving = False
    for other in sensed:
        if other.is_parent:
            longest = max(longest, other.rank)
        holding += other.is_parent and other.holds and other.stamp > robot.stamp
        robot.is_leaving |= other.is_abandoned and (
            other.rank > limits.comm_range - 3 * limits.dt * limits.reach
        )
    robot.spare_range = limits.comm_range - longest
    robot.is_short = is_follower and holding < limits.robustness
    if is_follower:
        _note_home(robot, sensed, scene)


@inline
def _rank(other: Neighbor, scene: Scene, me: int, rule: LinkRule) -> float:
    i, j = ordered(scene, me, other.place)
    return link_rank(hull_of(scene.p, scene.q, i, j), scene.obstacle_index, rule)


@inline
def _note_home(robot: LocalRobot, sensed: Array, scene: Scene) -> None:
    """Note the centre of a follower's parents, while it has any."""
    total = (0.0, 0.0, 0.0)
    count = 0
    for other in sensed:
        if other.is_parent:
            total = add(total, at(scene.q, other.place), 1.0)
            count += 1
    if count:
        store(robot.home, scale(total, 1 / count))


@inline
def begin_command(robot: LocalRobot, target: Vec) -> None:
    """Start from braking, which keeps every constraint."""
    store(robot.target, target)
    store(robot.w, _BRAKE)


@helper
def command(robot: LocalRobot, constraints: Array, q: Vec, settings: Settings) -> None:
    """Move the robot's w as near its target as its constraints allow. ``q`` is its stop point.

    A robot that is cut off brakes instead, and one that lacks parents steers back.
    """
    if robot.stamp == NO_STAMP:
        robot.status = JOINING
        robot.held_by = SILENT_PEER
        return
    target = load(robot.target)
    if robot.is_cut_off:
        target = _BRAKE
    elif robot.is_short:
        target = homeward(load(robot.home), q, settings.limits.dt)
    w, robot.status = solve(constraints[: robot.constraint_count], target, load(robot.w))
    store(robot.w, w)
    robot.held_by = SILENT_PEER if robot.is_cut_off else LINK if robot.is_short else FREE
    if robot.held_by == FREE and robot.status != PASSED:
        robot.held_by = active_cause(constraints[: robot.constraint_count], target, w)


@inline
def final_status(robot: LocalRobot, v: Vec, settings: Settings) -> int:
    """Return the gravest that a robot knows of its state and its links."""
    limits = settings.limits
    rules = settings.parents
    is_fast = limits.lag > 0 and max(abs(v[0]), abs(v[1]), abs(v[2])) > limits.max_speed * TOP_SPEED
    if is_fast or min(robot.robot_gap, robot.obstacle_gap) < -ROUNDING:
        return RECOVERING
    if robot.status == JOINING:
        return JOINING
    if robot.is_short or robot.is_cut_off or robot.is_leaving or robot.dropped_count > rules.liars:
        return SHORT
    is_stretched = robot.index >= rules.leaders and robot.parents < rules.robustness
    return RECOVERING if is_stretched else robot.status
