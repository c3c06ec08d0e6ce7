"""The start from which every robot draws the task.

A small shift of the start can change a draw altogether, and each robot has the others' starts only
by their word. So a swarm that stands where the scenario puts it takes the scenario's own start, in
which no beacon has a part.
"""

import warnings

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.starts import start_box
from robust_swarm_env.world.state import World

from .beacon import LATTICE

_ELSEWHERE = (
    "the robots do not stand at the scenario's start, so {}; "
    "set positions or start_region to where they stand"
)


def agreed_start(world: World, own: Floats | None, heard: Floats, peers: Array) -> Floats:
    """Choose between the scenario's ``own`` start, if it has one, and the places ``heard``."""
    s = world.scenario
    is_centred = world.task.is_drawn_around_start
    # Under an exact rule, even the least difference between the leaders' draws does harm.
    must_match = is_centred and world.consensus.is_exact
    # After a restart the swarm is no longer where it began, so those who have begun decide.
    centre = _announced_centre(s, peers)
    if own is not None and (s.max_malicious or must_match):
        if centre is None:
            is_own = _stand_at(s, own, heard, is_centred)
        else:
            is_own = np.abs(centre - own.mean(axis=0)).max() < s.comm_range / LATTICE
        if is_centred and not is_own:
            harm = "the goals may lie far off" if must_match else "a liar can change the goals"
            warnings.warn(_ELSEWHERE.format(harm), SwarmWarning, stacklevel=1)
        if is_own or must_match:
            return own
    heard = _without_outliers(s, heard)
    return heard + centre - heard.mean(axis=0) if is_centred and centre is not None else heard


def _announced_centre(s: Scenario, peers: Array) -> Floats | None:
    centres = peers["centre"][peers["age"] > 0][:, : s.dimensions]
    is_enough = len(centres) >= max(min(2 * s.max_malicious + 1, s.robots - 1), 1)
    return np.median(centres, axis=0) if is_enough else None


def _stand_at(s: Scenario, own: Floats, heard: Floats, is_centred: bool) -> bool:
    """For a task that is drawn around the start, any nearby places in its region will do."""
    if _are_within(s, heard, own, own):
        return True
    is_near = np.abs(np.median(heard, axis=0) - np.median(own, axis=0)).max() < s.comm_range
    return bool(is_centred and is_near and _are_within(s, heard, *start_box(s)))


def _are_within(s: Scenario, heard: Floats, low: Floats, high: Floats) -> bool:
    """Return whether all but F robots stand between their corners, or nearly so."""
    outside = np.maximum(low - heard, heard - high).max(axis=1)
    return bool((outside > s.robot_distance).sum() <= s.max_malicious)


def _without_outliers(s: Scenario, heard: Floats) -> Floats:
    """Pull in the starts that lie far from all but F of the others."""
    if 2 * s.max_malicious >= s.robots:
        return heard
    low, high = np.sort(heard, axis=0)[[s.max_malicious, -1 - s.max_malicious]]
    # No links hold a crowd together.
    reach = s.comm_range + (high - low) if s.leaders == s.robots else s.comm_range
    return np.asarray(heard.clip(low - reach, high + reach))
