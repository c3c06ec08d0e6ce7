"""Keep clear of a dropped robot, by planes that turn as we go round it.

It stays in its box, and on its side of our base or of one of our unanswered proposals. Each such
part of the box is convex. So any plane that we obey, and that keeps the pair's distance from a
part, may replace the plane of that part.
"""

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.vectors import Vec, load, norm, store
from robust_swarm_env.filters.qp.limits import Limits

from .contracts import APART, NONE, Contract
from .leash import Box, box_plane
from .memory import Peer
from .shapes import Twin, hull_of, lowest, pair_extent

_UNCUT = (0.0, 0.0, 0.0)


@helper
def keep_out(peer: Peer, twin: Twin, limits: Limits) -> None:
    """Turn our planes with a dropped robot toward us. Once clear of its whole box, keep one."""
    base = peer.bases[APART]
    box = Box(load(peer.low), load(peer.high))
    if _replace(base, box_plane(twin.p, twin.q, box, _UNCUT, 0.0), peer, twin, limits):
        base.number = max(base.number, 1)
        peer.outstanding = 0
        # The base now stands for every part.
        store(peer.cuts[0].normal, _UNCUT)
        return
    for k in range(-1 if base.number != NONE else 0, peer.outstanding):
        plane = base if k < 0 else peer.proposals[k]
        cut = peer.cuts[k + 1]
        if norm(load(cut.normal)) == 0:
            store(cut.normal, load(plane.normal))
            cut.edge = plane.offset - pair_extent(peer, load(plane.normal))
        touching = box_plane(twin.p, twin.q, box, load(cut.normal), cut.edge)
        _replace(plane, touching, peer, twin, limits)


@inline
def _replace(
    plane: Contract, touching: tuple[Vec, float], peer: Peer, twin: Twin, limits: Limits
) -> bool:
    """Keep the pair's distance from ``touching`` in place of ``plane``, if we do so already."""
    normal = touching[0]
    offset = touching[1] + pair_extent(peer, touching[0])
    if not lowest(hull_of(twin, twin.q), normal) - offset >= limits.margin / 2:
        return False
    store(plane.normal, normal)
    plane.offset = offset
    return True
