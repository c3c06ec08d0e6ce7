"""The script for ``escort``. ``benchmarks/tune_surround.py`` tunes its gains."""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.world.obstacles import directions
from robust_swarm_env.world.state import World


class Gains(NamedTuple):
    """Each is a number, or (B, 1, 1) for a value in each world."""

    lead: float = 2.48  # how far the target is ahead of an uncertain estimate
    covered: float = 0.43  # the pull inward on a robot whose view others cover
    rim: float = 0.59  # where the pull back into the disc begins
    outside: float = 6.65  # that pull
    leader: float = 0.1  # the pull of the centre on a leader
    drift: float = 1.49  # of the estimate's own velocity
    free: float = 2.33  # the pull of what no neighbour sees
    crowd: float = 0.52  # the push of the neighbours
    lost: float = 0.0  # their pull on a robot whose estimate is uncertain
    lonely: float = 0.0  # the pull inward on a robot with few neighbours


# For ``escort-v1``: tuned behind ``minimal``, and with no shield.
SCARCE_LINKS = Gains(1.75, 0.8, 0.78, -5.79, 0.44, 2.05, 3.22, 0.86, -3.67, 0.37)
UNSHIELDED = Gains(3.75, 0.53, 0.17, 8.38, -0.11, 1.34, 3.36, 0.46, -0.18, 0.58)


def surround_with(gains: Gains, world: World) -> Floats:
    """Move with the estimate, and toward what no neighbour sees."""
    seen = world.task.observe(world)
    drift = seen[..., 3:5]
    uncertainty = seen[..., 7:8]
    free_side = seen[..., 8:10]
    free_share = seen[..., 10:11]
    crowd = seen[..., 11:13]
    loneliness = np.maximum(1 - seen[..., 13:14], 0)

    offsets = seen[..., :2] - gains.lead * uncertainty * drift
    distance = np.linalg.norm(offsets, axis=2, keepdims=True)
    inward = gains.covered * (1 - free_share) + gains.outside * np.maximum(distance - gains.rim, 0)
    inward += gains.leader * distance * world.is_leader[:, None]
    inward += gains.lonely * loneliness
    push = gains.crowd - gains.lost * uncertainty
    wanted = np.zeros_like(world.positions)
    wanted[..., :2] = (
        gains.drift * drift + gains.free * free_side - push * crowd - inward * directions(offsets)
    )
    actions = world.scenario.integrator.action_for(wanted.clip(-1, 1), world.velocities)
    return np.asarray(actions.clip(-1, 1))
