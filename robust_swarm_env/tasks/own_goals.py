"""Draw a goal for each robot."""

import warnings

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.network.placement import place_swarm, roams, spare_room, start_region
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.regions import NOWHERE, regions_of

_FEW_BOXES = 8
_REDRAWS = 30


def draw_goals(s: Scenario, table: Floats, p: Floats, rng: np.random.Generator) -> Floats:
    """Draw goals as a start is drawn, so that the swarm can stand there, each within its reach."""
    box = start_region(s)
    if s.positions and not s.start_region:
        box = np.array([np.minimum(p, box[0]).min(axis=0), np.maximum(p, box[1]).max(axis=0)])
    if roams(s):
        warnings.warn(
            f"start_region: with none, all starts lie in one square of {np.ptp(box[:, 0]):.0f} m, "
            "and all goals in another; give a start_region to spread them over the floor plan",
            SwarmWarning,
            stacklevel=1,
        )
    goals = place_swarm(s, table, rng, box)
    # The built-in scenario keeps its draws, and a few boxes hardly ever close a place off.
    if len(table) == 4 * s.random_boxes <= 4 * _FEW_BOXES:
        return goals
    wrong = ~_reach(s, table, p, goals, np.arange(s.robots))
    sizes = np.array(s.radii or [0.0] * s.robots)
    for _ in range(_REDRAWS):
        if not wrong.any():
            return goals
        drawn = place_swarm(s, table, rng, box)
        if s.leaders < s.robots:
            # A linked swarm needs all its goals from one draw.
            goals = drawn
            wrong = ~_reach(s, table, p, drawn, np.arange(s.robots))
            continue
        robots, places = np.nonzero(wrong[:, None] & (sizes[:, None] <= sizes))
        fits = np.zeros((s.robots, s.robots), bool)
        fits[robots, places] = _reach(s, table, p, drawn, robots, places)
        for place, suits in zip(drawn, fits.T, strict=True):
            waiting = np.flatnonzero(wrong & suits)
            apart = np.linalg.norm(goals[~wrong] - place, axis=1).min(initial=np.inf)
            if len(waiting) and apart >= s.tightened.robot_distance + spare_room(s):
                goals[waiting[0]] = place
                wrong[waiting[0]] = False
    if s.leaders < s.robots and wrong.any():
        return _shifted(s, table, p, box, rng)
    # A robot that is shut in stays where it is.
    return np.where(wrong[:, None], p, goals)


def _reach(
    s: Scenario, table: Floats, p: Floats, goals: Floats, robots: Ints, chosen: Ints | None = None
) -> Bools:
    """Return whether each of ``robots`` can get to its ``chosen`` goal; by default to its own."""
    chosen = robots if chosen is None else chosen
    found = np.zeros(len(robots), bool)
    sizes = np.array(s.radii or [0.0] * s.robots)[robots]
    # Where the largest robot gets, all do. Only the others need the floor for their own size.
    for size in dict.fromkeys([max(s.radii or [0.0]), *sizes.tolist()]):
        asked = ~found & ((sizes == size) | (size == max(s.radii or [0.0])))
        if asked.any():
            clearance = (size or s.obstacle_clearance) + s.tracking_error
            own, theirs = regions_of(np.r_[p, goals], table, clearance).reshape(2, -1)
            is_fit = (own[robots] != NOWHERE) | (sizes == size)
            found |= asked & is_fit & (own[robots] == theirs[chosen])
    return found


def _shifted(
    s: Scenario, table: Floats, p: Floats, box: Floats, rng: np.random.Generator
) -> Floats:
    """Draw each goal near its robot's start, and ever nearer, until all are within reach."""
    for reach in np.ptp(box) * 0.8 ** np.arange(_REDRAWS):
        goals = place_swarm(s, table, rng, np.array([p - reach, p + reach]), "jitter")
        if _reach(s, table, p, goals, np.arange(s.robots)).all():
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
