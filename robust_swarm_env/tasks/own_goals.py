"""Draw a goal for each robot."""

from functools import partial

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import place_swarm, spare_room, start_region
from robust_swarm_env.scenario.model import Scenario, ScenarioError
from robust_swarm_env.world.regions import regions_of

_FEW_BOXES, _REDRAWS = 8, 30


def draw_goals(s: Scenario, table: Floats, p: Floats, rng: np.random.Generator) -> Floats:
    """Draw goals as a start is drawn, so that the swarm can stand there, each within its reach."""
    box = start_region(s)
    if s.positions and not s.start_region:
        box = np.array([np.minimum(p, box[0]).min(axis=0), np.maximum(p, box[1]).max(axis=0)])
    goals = place_swarm(s, table, rng, box)
    # The built-in scenario keeps its draws, and a few boxes hardly ever close a place off.
    if len(table) == 4 * s.random_boxes <= 4 * _FEW_BOXES:
        return goals
    regions = partial(regions_of, obstacles=table, clearance=s.kept.obstacle_clearance)
    own = regions(p)
    wrong = regions(goals) != own
    for _ in range(_REDRAWS):
        if not wrong.any():
            return goals
        drawn = place_swarm(s, table, rng, box)
        found = regions(drawn)
        if s.leaders < s.robots:
            # A linked swarm needs all its goals from one draw.
            goals, wrong = drawn, found != own
            continue
        for place, region in zip(drawn, found, strict=True):
            waiting = np.flatnonzero(wrong & (own == region))
            apart = np.linalg.norm(goals[~wrong] - place, axis=1).min(initial=np.inf)
            if len(waiting) and apart >= s.kept.robot_distance + spare_room(s):
                goals[waiting[0]], wrong[waiting[0]] = place, False
    if s.leaders < s.robots and wrong.any():
        return _shifted(s, table, p, box, rng)
    # A robot that is shut in stays where it is.
    return np.where(wrong[:, None], p, goals)


def _shifted(
    s: Scenario, table: Floats, p: Floats, box: Floats, rng: np.random.Generator
) -> Floats:
    """Draw each goal near its robot's start, and ever nearer, until all are within reach."""
    own = regions_of(p, table, s.kept.obstacle_clearance)
    for reach in np.ptp(box) * 0.8 ** np.arange(_REDRAWS):
        goals = place_swarm(s, table, rng, np.array([p - reach, p + reach]), "jitter")
        if (regions_of(goals, table, s.kept.obstacle_clearance) == own).all():
            return goals
    raise ScenarioError("goals: found none that the robots can reach; give them, or a start_region")


def later_goals(
    s: Scenario, table: Floats, rounds: list[Floats], rng: np.random.Generator
) -> Floats:
    """Draw the goals that follow some ``rounds`` of them."""
    try:
        return draw_goals(s, table, rounds[0], rng)
    except ScenarioError:
        # An episode that has begun must go on, and the earlier goals are known to fit.
        return rounds[rng.integers(len(rounds))]
