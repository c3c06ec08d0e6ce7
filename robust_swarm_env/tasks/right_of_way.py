"""Right of way in a crowd, passed on as in PIBT (Okumura, Machida, Defago and Tamura, 2022).

No robot can push another behind ``local``, so a jam in an aisle lasts. Here a robot that is held up
asks those in its way to make room, if it has waited longer for a goal than they have. They inherit
its priority, and ask those in their own way in turn.
"""

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World

# In units of the time to fly robot_distance: a robot asks after this long, and remembers this long.
_PATIENCE, _MEMORY = 0.5, 2.5
# In units of robot_distance: a robot within this gap is in the way, and it makes this much room.
_GAP, _ROOM = 0.3, 3.0
# A request is passed on this many times. A robot gives way so much to the side as straight on.
_DEPTH, _SIDEWAYS = 4, 0.5
# The cosine beyond which a robot is ahead of another.
_AHEAD = 0.1


class RightOfWay:
    """Remembers how long each robot of a batch has been held up, and without a goal."""

    def __init__(self, world: World) -> None:
        s = world.scenario
        self._held, self._waited = np.zeros((2, *world.positions.shape[:2]))
        radii = np.array(s.radii or [s.robot_distance / 2] * s.robots)
        self._reach = radii[:, None] + radii + _GAP * s.robot_distance
        self._reach[np.diag_indices(s.robots)] = 0.0
        self._tick = s.dt * s.max_speed / s.robot_distance

    def forget(self, index: int) -> None:
        self._held[index] = self._waited[index] = 0.0

    def note(self, is_held: Bools, has_arrived: Bools) -> None:
        self._held = (self._held + self._tick * np.where(is_held, 1, -2)).clip(0, _MEMORY)
        self._waited = np.where(has_arrived, 0.0, self._waited + 1)

    def aims(self, world: World, aims: Floats) -> Floats:
        """Return where each robot heads: its own aim, or out of another's way."""
        s = world.scenario
        p = world.positions
        offsets = p[:, None] - p[:, :, None]
        worlds, askers, others = np.nonzero((offsets**2).sum(axis=3) < self._reach**2)
        ways = directions(offsets[worlds, askers, others])
        # The index breaks ties.
        own = self._waited + np.arange(s.robots) / s.robots
        priority = np.where(self._held > _PATIENCE, own, -1.0)
        wish = directions(aims - p)
        gives_way = np.zeros(own.shape, bool)
        for _ in range(_DEPTH):
            offers = priority[worlds, askers]
            headings = wish[worlds, askers]
            along = (ways * headings).sum(axis=1)
            heeded = (along > _AHEAD) & (offers > np.maximum(priority, own)[worlds, others])
            aside = directions(ways - along[:, None] * headings)
            # Of several requests to one robot, the highest is written last.
            order = np.flatnonzero(heeded)[offers[heeded].argsort()]
            asked = worlds[order], others[order]
            wish[asked] = directions(ways + _SIDEWAYS * aside)[order]
            priority[asked] = offers[order]
            gives_way[asked] = True
        return np.where(gives_way[..., None], p + _ROOM * s.robot_distance * wish, aims)
