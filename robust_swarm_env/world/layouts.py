"""Random obstacle courses that can always be crossed.

Every new obstacle keeps a gap, wide enough for a robot, from all other obstacles and walls. So
none of them closes a passage or forms a pocket.
"""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.columns import (
    ALONG_X,
)
from robust_swarm_env.scenario.model import Scenario, ScenarioError

from .obstacles import obstacle_offsets, obstacle_row

_TRIES = 50
_CANDIDATES = 64


def random_layout(scenario: Scenario, fixed: Floats, seed: int) -> Floats:
    """Return the table ``fixed`` with the scenario's random obstacles after it."""
    rng = np.random.default_rng(seed)
    low, high = np.array(scenario.obstacle_region)
    smallest, largest = scenario.obstacle_radii
    gap = 2 * scenario.obstacle_clearance + scenario.robot_distance
    # Pillars reach the floor and the ceiling, and need no gap from them.
    relevant = fixed if len(low) == 3 else fixed[fixed[:, ALONG_X] > 0]
    for _ in range(_TRIES):
        table = relevant
        for _ in range(scenario.random_obstacles):
            centers = rng.uniform(low, high, (_CANDIDATES, len(low)))
            radii = rng.uniform(smallest, largest, _CANDIDATES)
            room = obstacle_offsets(centers, table)[1].min(axis=1, initial=np.inf)
            fitting = np.flatnonzero(room >= radii + gap)
            if not len(fitting):
                break
            center = centers[fitting[0]].tolist()
            table = np.vstack([table, obstacle_row(center, center, radii[fitting[0]])])
        else:
            return np.vstack([fixed, table[len(relevant) :]])
    raise ScenarioError(
        f"random_obstacles: {scenario.random_obstacles} obstacles with gaps of {gap:g} m did not "
        f"fit into obstacle_region in {_TRIES} tries"
    )
