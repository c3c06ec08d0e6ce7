"""Movers: discs that walk their paths to and fro. ``scenario.columns`` has a mover's row.

Within a step a mover goes straight, so it cuts the corners of its path a little.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import validate
from robust_swarm_env._support.settings import plain
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.columns import (
    ALONG_X,
    END_X,
    MOVER_COLUMNS,
    RADIUS,
    SPEED,
    START_X,
    VELOCITY,
)
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.parts import Mover, SensedMover
from robust_swarm_env.scenario.table import solid_rows

from .layouts import rooms_width
from .obstacle_index import clearances

Movers = Floats | Sequence[Mapping[str, Any]] | None
NO_MOVERS = np.zeros((0, MOVER_COLUMNS))
# The keys of a world whose movers are sensed, and not simulated.
SENSED: dict[str, Any] = {"movers": (), "random_movers": 0}
_TRIES = 12
_LOOKS = 40


def mover_rows(centres: Floats, radii: Any, speeds: Any, velocities: Floats) -> Floats:
    rows = np.zeros((*centres.shape[:-1], MOVER_COLUMNS))
    rows[..., START_X : START_X + 2] = rows[..., END_X : END_X + 2] = centres
    rows[..., ALONG_X : ALONG_X + 2] = 1.0
    rows[..., RADIUS] = radii
    rows[..., SPEED] = speeds
    rows[..., VELOCITY] = velocities
    return rows


def sensed_movers(scenario: Scenario, movers: Movers) -> Floats:
    """Return the rows for a call's ``movers``."""
    if movers is None:
        if scenario.mover_count:
            raise ValueError("this scenario has movers; pass those that are sensed as movers=")
        return NO_MOVERS
    if isinstance(movers, np.ndarray):
        return finite_array(movers, (*movers.shape[:1], MOVER_COLUMNS), "movers")
    if not isinstance(movers, list | tuple):
        raise ValueError(f"movers must be a list of dicts, got {type(movers).__name__}")
    rows = np.empty((len(movers), MOVER_COLUMNS))
    for k, keys in enumerate(movers):
        try:
            m = validate(SensedMover, plain(keys))
        except ValueError as error:
            raise ValueError(f"movers[{k}]: {error}") from None
        speed = max(m.speed, float(np.linalg.norm(m.velocity)))
        rows[k] = mover_rows(np.array(m.center), m.radius, speed, np.array(m.velocity))
    return rows


def later(movers: Floats, seconds: float) -> Floats:
    """Return discs that hold the movers so much later, whichever way they go."""
    grown = movers.copy()
    grown[..., RADIUS] += max(seconds, 0.0) * movers[..., SPEED]
    return grown


class Walks:
    """The paths of a batch's movers. Short ones repeat their last point."""

    def __init__(self, scenario: Scenario, worlds: int) -> None:
        s = self._scenario = scenario
        movers = [*s.movers, *[Mover(path=((0, 0),))] * s.random_movers]
        for k, mover in enumerate(s.movers):
            if not mover.speed or len(set(mover.path)) == 1:
                warnings.warn(
                    f"movers[{k}]: never moves, and drawn goals and routes take no notice of "
                    "movers; make it an obstacle",
                    SwarmWarning,
                    stacklevel=1,
                )
        points = max([2, *(len(mover.path) for mover in movers)])
        paths = [[*m.path, *m.path[-1:] * (points - len(m.path))] for m in movers]
        self._paths = np.tile(np.reshape(paths, (-1, points, 2)).astype(float), (worlds, 1, 1, 1))
        self._radii, self._speeds = np.reshape([(m.radius, m.speed) for m in movers], (-1, 2)).T

    def draw(self, index: int, obstacles: Floats, seed: int, robots: Floats | None = None) -> None:
        """Give each random mover a straight path. Of a few, it takes the longest that is clear.

        It does not begin on any of ``robots``.
        """
        s = self._scenario
        rng = np.random.default_rng([seed, 1])
        upright = obstacles[obstacles[:, ALONG_X] > 0]
        solids = solid_rows(s.model_copy(update={"altitude": None}))
        for k in range(len(s.movers), s.mover_count):
            ends = _somewhere(s, rng, 2 * _TRIES).reshape(2, _TRIES, 1, 2)
            lines = ends[0] + np.linspace(0, 1, _LOOKS)[:, None] * (ends[1] - ends[0])
            room = clearances(lines.reshape(-1, 2), upright, solids)
            clear = np.logical_and.accumulate(room.reshape(_TRIES, -1) > self._radii[k], axis=1)
            stops = lines[np.arange(_TRIES), np.maximum(clear.sum(axis=1) - 1, 0)]
            merit = np.linalg.norm(stops - lines[:, 0], axis=1) + clear[:, 0]
            if robots is not None:
                apart = np.linalg.norm(lines[:, :1] - robots[:, :2], axis=2).min(axis=1)
                merit[apart < self._radii[k] + s.tightened.obstacle_clearance] = -1
            best = merit.argmax()
            self._paths[index, k, 0] = lines[best, 0]
            self._paths[index, k, 1:] = stops[best]

    def starts(self, index: int) -> Floats:
        """Return (movers, columns) as an episode of one world begins."""
        centres = self._paths[index, :, 0]
        return mover_rows(centres, self._radii, self._speeds, 0 * centres)

    def rows(self, steps: Ints) -> Floats:
        """Return (worlds, movers, columns) after this many steps of each world."""
        dt = self._scenario.dt
        legs = np.diff(self._paths, axis=2)
        lengths = np.linalg.norm(legs, axis=3)
        begins = lengths.cumsum(axis=2) - lengths
        whole = np.maximum(lengths.sum(axis=2), 1e-12)
        walked = dt * (steps[:, None] + np.arange(2)[:, None, None]) * self._speeds
        along = whole - np.abs(walked % (2 * whole) - whole)
        shares = ((along[..., None] - begins) / np.maximum(lengths, 1e-12)).clip(0, 1)
        now, then = self._paths[:, :, 0] + (shares[..., None] * legs).sum(axis=3)
        return mover_rows(now, self._radii, self._speeds, (then - now) / dt)


def _somewhere(s: Scenario, rng: np.random.Generator, count: int) -> Floats:
    if s.map:
        return np.asarray(rng.choice(s.map.open_places, count))
    half = rooms_width(s.random_rooms) / 2
    low, high = np.array([[-half] * 2, [half] * 2] if half else s.obstacle_region)[:, :2]
    return rng.uniform(low, high, (count, 2))
