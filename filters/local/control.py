"""One robot's step, once it has heard its beacons. ``robot`` and ``swarm`` both run this."""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import Vec, at, dot, sub
from robust_swarm_env.filters.onboard.parents import COUNT, INDEX, OWN_STAMP, PARENTS, choose
from robust_swarm_env.filters.onboard.projection import project
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.filters.qp.survey import ROUNDING, TOP_SPEED
from robust_swarm_env.network.links import hull_of, link_rank
from robust_swarm_env.simulation.shielding import CORRECTED, FALLBACK, JOINING, PASSED, RECOVERING
from robust_swarm_env.world.ground import Ground

from .beacon import NO_STAMP
from .settings import Protocol
from .shares import Scene, ordered


@helper
def keep_parents(
    scene: Scene, me: int, own: Ints, known: Array, ground: Ground, limits: Limits, c: Protocol
) -> float:
    """Measure the links, and run the protocol. Return the range to spare on those to parents."""
    for k in range(own[COUNT]):
        other = known[k]
        other["rank"] = limits.comm_range
        may_be_parent = own[INDEX] >= c.leaders and other["stamp"] > own[OWN_STAMP]
        if may_be_parent or other["asked"] >= 0 or other["asks"] >= 0 or other["joining"]:
            i, j = ordered(scene, me, other["place"])
            hull = hull_of(scene[0], scene[1], i, j)
            other["rank"] = link_rank(hull, ground, limits.comm_range, limits.sight)
    choose(own, known, c)
    longest = 0.0
    for k in range(own[COUNT]):
        longest = max(longest, known[k]["rank"] * known[k]["parent"])
    return limits.comm_range - longest


@helper
def command(rows: Array, count: int, own: Ints, target: Vec, w: Floats) -> int:
    """Move ``w``, which keeps the rows, as near ``target`` as they allow. Return the status."""
    if own[OWN_STAMP] == NO_STAMP:
        return JOINING
    wishes = False
    for k in range(count):
        wishes |= rows[k]["wish"] < 0
    # Room is won back as fast as the rows that still hold allow.
    for eager in (1.0, 0.25, 0.0):
        if wishes or eager == 0:
            found, holds = project(rows, count, target, eager)
            if holds:
                for axis in range(len(w)):
                    w[axis] = found[axis]
                change = sub(found, target)
                return CORRECTED if dot(change, change) > 1e-18 else PASSED
    return FALLBACK


@inline
def judged(
    status: int, v: Floats, me: int, own: Ints, room: float, limits: Limits, c: Protocol
) -> int:
    """Return RECOVERING for a robot that finds its own state unsafe, and else ``status``."""
    x, y, z = at(v, me)
    fast = limits.lag > 0 and max(abs(x), abs(y), abs(z)) > limits.max_speed * TOP_SPEED
    orphaned = own[INDEX] >= c.leaders and own[PARENTS] < max(c.robustness - c.liars, 1)
    return RECOVERING if fast or room < -ROUNDING or (orphaned and status != JOINING) else status
