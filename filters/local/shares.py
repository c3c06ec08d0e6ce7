"""One robot's rows, and the gifts by which neighbours pass on what they do not use.

Both robots of a pair compute the same row a . (w_i - w_j) <= b. Robot i keeps a . w_i <= beta and
robot j keeps -a . w_j <= b - beta, with beta = clip(b / 2 + a . (v_i + v_j) / 2, 0, b). Both shares
are at least 0, so braking is always allowed.
"""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import (
    Vec,
    at,
    between,
    dot,
    nearest_to_origin,
    norm,
    scale,
    unit,
)
from robust_swarm_env.filters.onboard.parents import COUNT, INDEX
from robust_swarm_env.filters.onboard.projection import normal_of
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.filters.qp.rows import allowance, wedge_face, wedge_slope
from robust_swarm_env.filters.qp.survey import obstacle_plane
from robust_swarm_env.network.links import Hull, hull_of, near_hull, parting_plane
from robust_swarm_env.world.ground import Ground, nearby
from robust_swarm_env.world.obstacles import reach_along

from .beacon import GIFT_COUNT, GIFTS, LARGEST_GIFT, MOST_GIFTS, SENDER

# The positions, stop points and velocities of the robots in view, and their indices.
Scene = tuple[Floats, Floats, Floats, Ints]

# A neighbour with more slack than this share of max_speed needs no gift, and with less than that
# one it gets all.
_NEEDY, _BINDING = 1.0, 0.3


@inline
def ordered(scene: Scene, me: int, other: int) -> tuple[int, int]:
    """Return a pair's places in the order in which both robots take them."""
    return (me, other) if scene[3][me] < scene[3][other] else (other, me)


@helper
def write_rows(
    rows: Array, scene: Scene, me: int, own: Ints, known: Array, ground: Ground, limits: Limits
) -> tuple[int, float, float]:
    """Return the count of rows, which may not all fit, and the room to robots and obstacles."""
    p, q, v, _ = scene
    count, d, top = 0, p.shape[1], limits.max_speed
    for axis in range(d):
        speed = min(max(v[me, axis], -top), top) if limits.lag else 0.0
        for sign in (1.0, -1.0):
            normal = (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
            count = _own_row(rows, count, normal, min(top, top + sign * speed))

    horizon = limits.margin + limits.reach / limits.gain
    walls = horizon
    for slot in range(nearby(ground, at(p, me), at(q, me), limits.obstacle_clearance + horizon)):
        normal, distance, room = obstacle_plane(at(p, me), at(q, me), ground[0], ground[2][slot])
        walls = min(walls, distance - limits.obstacle_clearance)
        if room - limits.obstacle_clearance < horizon:
            bound = allowance(room - limits.obstacle_clearance, limits.gain, limits)
            count = _own_row(rows, count, scale(normal, -1.0), bound)

    robots, kappa = 2 * horizon, wedge_slope(limits)
    # Only a row with less room than this can leave a share that binds.
    wide = limits.margin + 2 * (1 + 2 * kappa) * limits.reach / limits.gain
    for k in range(own[COUNT]):
        i, j = ordered(scene, me, known[k]["place"])
        now, stopped = between(p, i, j), between(q, i, j)
        nearest = nearest_to_origin(now, stopped)
        if dot(nearest, nearest) < (limits.robot_distance + 2 * horizon) ** 2:
            robots = min(robots, norm(nearest) - limits.robot_distance)
            normal = unit(nearest if dot(nearest, nearest) > 1e-18 else now)
            bound = allowance(dot(normal, stopped) - limits.robot_distance, limits.gain, limits)
            count = _shared_row(rows, count, scene, me, i, j, scale(normal, -1.0), bound, 0, top)
        if not known[k]["kept"]:
            continue
        room = limits.comm_range - norm(stopped)
        for face in range(2 * (d - 1) if room < wide else 0):
            normal, bound = (
                wedge_face(stopped, kappa, face, d),
                allowance(room, limits.gain, limits),
            )
            count = _shared_row(rows, count, scene, me, i, j, normal, bound, 1 + face, top)
        if limits.sight >= 0:
            count = _sight_rows(
                rows, count, hull_of(p, q, i, j), at(q, me), ground, horizon, limits
            )
    return count, robots, walls


@inline
def _sight_rows(
    rows: Array, count: int, hull: Hull, stop: Vec, ground: Ground, horizon: float, limits: Limits
) -> int:
    enough = limits.sight + horizon
    for slot in range(near_hull(ground, hull, enough)):
        normal, gap = parting_plane(hull, ground[0], ground[2][slot], enough)
        room = dot(normal, stop) - reach_along(ground[0], ground[2][slot], normal)
        if gap < enough and room < enough:
            bound = allowance(room - limits.sight, limits.gain, limits)
            count = _own_row(rows, count, scale(normal, -1.0), bound)
    return count


@inline
def _own_row(rows: Array, count: int, normal: Vec, bound: float) -> int:
    if count < len(rows):
        row = rows[count]
        row["x"], row["y"], row["z"] = normal
        row["bound"], row["wish"], row["other"] = max(bound, 0.0), min(bound, 0.0), -1
    return count + 1


@inline
def _shared_row(
    rows: Array,
    count: int,
    scene: Scene,
    me: int,
    i: int,
    j: int,
    normal: Vec,
    bound: float,
    kind: int,
    top: float,
) -> int:
    """Add this robot's share of normal . (w_i - w_j) <= bound."""
    v, other = scene[2], i + j - me
    if bound < 0:
        return _own_row(rows, count, normal if me == i else scale(normal, -1.0), bound / 2)
    share = min(max((bound + dot(normal, at(v, i)) + dot(normal, at(v, j))) / 2, 0.0), bound)
    if me != i:
        normal, share = scale(normal, -1.0), bound - share
    most = top * (abs(normal[0]) + abs(normal[1]) + abs(normal[2]))
    if min(share, bound - share) >= most:
        return count
    _own_row(rows, count, normal, share)
    if count < len(rows):
        row, leaving = rows[count], dot(normal, at(v, other))
        row["share"], row["other"], row["kind"] = share, scene[3][other], kind
        row["their_slack"], row["credible"] = (
            bound - share + leaving,
            bound - share + max(leaving, 0.0),
        )
        row["given"] = row["taken"] = 0
    return count + 1


@inline
def _gift_unit(limits: Limits) -> float:
    return 4 * limits.reach / LARGEST_GIFT


@inline
def _rebound(rows: Array, k: int, limits: Limits) -> None:
    row, step = rows[k], _gift_unit(limits)
    # What was given earlier and comes back is credible too.
    taken = min(step * row["taken"], row["credible"] + step * row["given"])
    row["bound"] = row["share"] + taken - step * row["given"]


@helper
def give(rows: Array, count: int, w: Vec, beacon: Ints, limits: Limits) -> None:
    """Give away what ``w`` leaves of each share, and be bound by that. Amounts add up."""
    gifts = 0
    for k in range(count):
        row = rows[k]
        if (
            row["other"] < 0
            or row["their_slack"] >= _NEEDY * limits.max_speed
            or gifts == MOST_GIFTS
        ):
            continue
        unused = max(row["bound"] - dot(normal_of(rows, k), w), 0.0)
        unused *= 1.0 if row["their_slack"] < _BINDING * limits.max_speed else 0.5
        row["given"] = min(row["given"] + math.floor(unused / _gift_unit(limits)), LARGEST_GIFT)
        if row["given"]:
            _rebound(rows, k, limits)
            place = GIFTS + 3 * gifts
            beacon[place], beacon[place + 1], beacon[place + 2] = (
                row["other"],
                row["kind"],
                row["given"],
            )
            gifts += 1
    beacon[GIFT_COUNT] = gifts


@inline
def take(rows: Array, count: int, own: Ints, beacon: Ints, limits: Limits) -> bool:
    """Count the gifts in a beacon of this step; return whether there was a new one."""
    found = False
    for gift in range(beacon[GIFT_COUNT]):
        place = GIFTS + 3 * gift
        for k in range(count if beacon[place] == own[INDEX] else 0):
            row = rows[k]
            if (
                row["other"] == beacon[SENDER]
                and row["kind"] == beacon[place + 1]
                and row["taken"] < beacon[place + 2]
            ):
                row["taken"], found = beacon[place + 2], True
                _rebound(rows, k, limits)
    return found
