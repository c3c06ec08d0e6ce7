"""One robot's step, once it has heard its beacons. ``robot`` and ``swarm`` both run this."""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import Vec, load, store
from robust_swarm_env.filters.onboard.parents import NO_STAMP
from robust_swarm_env.filters.onboard.projection import solve
from robust_swarm_env.filters.qp.limits import ROUNDING, TOP_SPEED, link_rule
from robust_swarm_env.network.links import hull_of, link_rank
from robust_swarm_env.simulation.shielding import JOINING, RECOVERING

from .handshake import Robot, is_tied, settle_links
from .settings import Settings
from .shares import Scene, ordered


@helper
def keep_parents(robot: Robot, known: Array, scene: Scene, me: int, settings: Settings) -> None:
    """Measure the links that matter, and settle which to keep."""
    sensed, rule = known[: robot.sensed], link_rule(settings.limits)
    for other in sensed:
        other.rank = rule.comm_range
        if is_tied(other) or (robot.index >= settings.limits.leaders and other.stamp > robot.stamp):
            i, j = ordered(scene, me, other.place)
            other.rank = link_rank(hull_of(scene.p, scene.q, i, j), scene.ground, rule)
    settle_links(robot, sensed, settings)
    longest = 0.0
    for other in sensed:
        longest = max(longest, other.rank * other.is_parent)
    robot.spare_range = rule.comm_range - longest


@inline
def begin_command(robot: Robot, target: Vec) -> None:
    """Start from braking, which keeps every row."""
    store(robot.target, target)
    store(robot.w, (0.0, 0.0, 0.0))


@helper
def command(robot: Robot, rows: Array) -> None:
    """Move the robot's w as near its target as its rows allow."""
    if robot.stamp == NO_STAMP:
        robot.status = JOINING
    else:
        w, robot.status = solve(rows[: robot.rows], load(robot.target), load(robot.w))
        store(robot.w, w)


@inline
def final_status(robot: Robot, v: Vec, settings: Settings) -> int:
    """Return RECOVERING for a robot that finds its own state unsafe, and else its status."""
    limits, rules = settings.limits, settings.parents
    is_fast = limits.lag > 0 and max(abs(v[0]), abs(v[1]), abs(v[2])) > limits.max_speed * TOP_SPEED
    is_close = min(robot.robot_gap, robot.obstacle_gap) < -ROUNDING
    has_joined = robot.index >= rules.leaders and robot.status != JOINING
    is_orphan = has_joined and robot.parents < max(rules.robustness - rules.liars, 1)
    return RECOVERING if is_fast or is_close or is_orphan else robot.status
