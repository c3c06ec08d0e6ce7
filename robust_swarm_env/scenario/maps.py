"""A map: a grid of free and blocked cells, and the walls that outline it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.types import Bools, Floats

MAX_CELLS = 25_000_000
MAX_CORNERS = 400_000
# A map with more corners than this loses its floor that is narrower than that, in metres.
_TIDY_CORNERS, _SLIVER = 100_000, 0.14
# The stairs of cells up to this size, in metres, are smoothed by this share of a cell.
_FINE, _TOLERANCE = 0.075, 0.75


@dataclass(frozen=True, eq=False)
class Map:
    """A floor plan. Get one from ``load_map``. All beyond its edge is blocked.

    Attributes:
        free: (height, width) cells, bottom row first.
        resolution: metres a cell.
        origin: x, y and yaw of the lower left corner.
        source: the file that it was read from.
    """

    free: Bools = field(repr=False)
    resolution: float
    origin: tuple[float, float, float]
    source: Path
    # The free cells that the robot which made the map probably never saw, if there are any.
    unseen: Bools | None = field(default=None, repr=False)

    def is_free(self, points: ArrayLike) -> Bools:
        """Return whether each of (k, 2) points, in metres, lies in a free cell."""
        return self._look_up(self.free, points)

    def is_seen(self, points: Floats) -> Bools:
        """Return False for the points on floor that counts as free, but was never seen."""
        if self.unseen is None:
            return np.ones(len(points), dtype=bool)
        return ~self._look_up(self.unseen, points)

    def _look_up(self, grid: Bools, points: ArrayLike) -> Bools:
        given = np.asarray(points, dtype=float)
        if given.shape[-1:] not in ((2,), (3,)):
            raise ValueError(f"points must have shape (k, 2), got {given.shape}")
        with np.errstate(invalid="ignore"):
            cells = (given[..., :2] - self.origin[:2]) @ self._turn.T / self.resolution
        within = ((cells >= 0) & (cells < self.free.shape[::-1])).all(axis=-1)
        index = np.where(within[..., None], cells, 0).astype(int)
        return np.asarray(within & grid[index[..., 1], index[..., 0]])

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Map) and np.array_equal(self.free, other.free)
        return same and hash(self) == hash(other)

    def __hash__(self) -> int:
        return hash((self.free.shape, self.resolution, self.origin))

    def __deepcopy__(self, _: object) -> "Map":
        return self

    @property
    def _turn(self) -> Floats:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, sin], [-sin, cos]])

    def extent(self) -> str:
        corners = self._metres(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * self.free.shape[::-1])
        low, high = corners.min(axis=0), corners.max(axis=0)
        return f"x from {low[0]:.1f} to {high[0]:.1f}, and y from {low[1]:.1f} to {high[1]:.1f}"

    def _metres(self, cells: Floats) -> Floats:
        return np.asarray(cells * self.resolution @ self._turn + self.origin[:2])

    @cached_property
    def floor(self) -> Bools:
        """The free cells. In a ragged map, specks and slivers of them count as blocked."""
        from scipy import ndimage

        floor = self.free
        width = 1
        while (corners := _corners(floor)) > _TIDY_CORNERS and width * self.resolution < _SLIVER:
            width += 1
            floor = ndimage.binary_opening(self.free, np.ones((width, width), dtype=bool))
        if corners > MAX_CORNERS or not floor.any():
            raise ValueError(
                f"its walls have {_corners(self.free):,} corners, more than the limit of "
                f"{MAX_CORNERS:,}"
            )
        return floor

    @cached_property
    def rings(self) -> list[Floats]:
        """The closed outlines, each (corners + 1, 2), with the blocked side on their left."""
        import shapely

        rows, columns = np.nonzero(np.diff(self.floor, axis=1, prepend=False, append=False))
        runs = shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1)
        area = exact = shapely.union_all(runs).simplify(0)
        if self.resolution <= _FINE:
            # Shrinking first means that no shortcut of the simplification frees a blocked cell.
            area = exact.buffer(-_TOLERANCE, join_style="mitre").simplify(0.99 * _TOLERANCE)
            area = area if exact.covers(area) else area.intersection(exact)
        rings = shapely.get_rings(
            shapely.get_parts(shapely.orient_polygons(area, exterior_cw=True))
        )
        return [self._metres(shapely.get_coordinates(ring)) for ring in rings]

    @cached_property
    def open_places(self) -> Floats:
        """Points of the largest connected floor that are well away from the walls: (k, 2)."""
        from scipy import ndimage

        width = 2 * math.ceil(0.3 / self.resolution - 0.5) + 1
        seen = self.free if self.unseen is None else self.free & ~self.unseen
        roomy = ndimage.minimum_filter(seen, width, mode="constant")
        labels = ndimage.label(roomy if roomy.any() else seen)[0]
        cells = np.argwhere(labels == np.bincount(labels.ravel())[1:].argmax() + 1)
        return self._metres(cells[:: len(cells) // 50_000 + 1, ::-1].astype(float) + 0.5)


def check_size(width: int, height: int) -> None:
    """Refuse a map with too many cells, before they are read."""
    if width * height > MAX_CELLS:
        raise ValueError(f"{width} by {height} cells are more than the limit of {MAX_CELLS:,}")


def _corners(free: Bools) -> int:
    corners = np.count_nonzero(np.diff(np.diff(np.pad(free, 1), axis=0), axis=1))
    diagonal = (free[1:, 1:] == free[:-1, :-1]) & (free[1:, :-1] == free[:-1, 1:])
    return int(corners + 2 * np.count_nonzero(diagonal & (free[1:, 1:] != free[1:, :-1])))
