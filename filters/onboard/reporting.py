"""What is reported of robots that each have a shield of their own."""

import math

import numpy as np

from robust_swarm_env._support.jit import helper
from robust_swarm_env._support.records import StoredVec
from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.filters.pipeline import Report
from robust_swarm_env.simulation.shielding import (
    CORRECTED,
    FALLBACK,
    JOINING,
    LEASHED,
    PASSED,
    RECOVERING,
    SHORT,
)
from robust_swarm_env.simulation.stalls import StallWatch

# A world reports the last of these that one of its robots does.
_GRAVITY = (PASSED, CORRECTED, LEASHED, JOINING, FALLBACK, SHORT, RECOVERING)


class Outcome:
    """A robot's work in the running step."""

    constraint_count: int
    target: StoredVec
    w: StoredVec
    status: int
    held_by: int  # the cause of its correction, as in ``stalls.CAUSES``
    # The least room that it has found to each kind of limit.
    spare_range: float
    robot_gap: float
    obstacle_gap: float


@helper
def report_robots(robots: Array, is_non_cooperative: Bools, out: Report, k: int) -> None:
    """Write the gravest status and the least slacks of world k's honest robots."""
    gravest = 0
    spare_range = np.inf
    robot_gap = np.inf
    obstacle_gap = np.inf
    for i, robot in enumerate(robots):
        if not is_non_cooperative[i]:
            for gravity, grave in enumerate(_GRAVITY):
                if robot.status == grave:
                    gravest = max(gravest, gravity)
            spare_range = min(spare_range, robot.spare_range)
            robot_gap = min(robot_gap, robot.robot_gap)
            obstacle_gap = min(obstacle_gap, robot.obstacle_gap)
    out.status[k] = _GRAVITY[gravest]
    out.slacks[0, k] = spare_range
    out.slacks[1, k] = robot_gap
    out.slacks[2, k] = obstacle_gap


def held_by(robot: Array, position: Floats, watch: StallWatch, max_speed: float) -> str:
    """Tell ``watch`` of a single robot's step, and name what holds it, if it is stalled."""
    own = robot[0]
    correction = math.dist(own["w"], own["target"]) / max_speed
    return watch.note_one(position, correction, own["held_by"])
