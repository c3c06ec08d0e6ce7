"""The tables and lists within a scenario."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from robust_swarm_env._support.schema import Count, NonNegative, Number, Positive, Table

MAX_ROBOTS = 20_000
MAX_OBSTACLES = 5000
MAX_MOVERS = 200

Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
Pair = Annotated[tuple[Number, ...], Field(min_length=2, max_length=2)]
Points = Annotated[tuple[Point, ...], Field(max_length=MAX_ROBOTS)]
Region = Annotated[tuple[Point, ...], Field(min_length=2, max_length=2)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]


class Obstacle(Table):
    """A disc or ball, or a solid polygon. In 3-D, what has two coordinates is a pillar."""

    center: Point | None = None
    radius: NonNegative | None = None
    corners: Annotated[tuple[Pair, ...], Field(min_length=3, max_length=MAX_OBSTACLES)] | None = (
        None
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.corners is None:
            if self.center is None or self.radius is None:
                raise ValueError(f"{'radius' if self.center else 'center'} is required, or corners")
            return self
        if self.center is not None or self.radius is not None:
            raise ValueError("give corners, or center and radius, but not both")
        import shapely

        if not shapely.Polygon(self.corners).is_valid:
            raise ValueError("corners: must go once around an area, with no edges that cross")
        return self


class Wall(Table):
    """A thin wall between two points of the floor plan; in 3-D it has no top."""

    start: Pair
    end: Pair


class Mover(Table):
    """A disc that walks along its path and back, from the first point, and avoids nobody."""

    radius: NonNegative = 0.3
    speed: NonNegative = 1.0
    path: Annotated[tuple[Pair, ...], Field(min_length=1, max_length=1000)]


class SensedMover(Table):
    """A mover as a control loop sees it now. ``speed`` is the most that it will ever have."""

    center: Pair
    radius: NonNegative = 0.3
    speed: NonNegative = 1.0
    velocity: Pair = (0.0, 0.0)


class BarrierConstants(Table):
    """The constants of the paper's smooth percolation (Section IV-A)."""

    s: Positive = 1.5
    s_a: Positive | None = None
    q: Fraction = 0.02
    q_a: Fraction = 0.02
    exponent: Annotated[Count, Field(ge=2, le=3)] = 3
    delta: Annotated[Count, Field(le=100)] = 4
    epsilon: Positive = 1e-4


class PerKind(Table):
    """One constant for each kind of barrier."""

    robustness: Positive
    robots: Positive
    obstacles: Positive


class Composition(Table):
    """The constants with which the paper composes its barriers (Sections V and VI)."""

    weights: PerKind = Field(default_factory=lambda: PerKind(robustness=6, robots=14, obstacles=15))
    eta: PerKind = Field(default_factory=lambda: PerKind(robustness=2, robots=1.3, obstacles=3))
    alpha: Positive = 2.0
    collision_gain: Positive = 2.0
    connectivity_gain: Positive = 0.5
