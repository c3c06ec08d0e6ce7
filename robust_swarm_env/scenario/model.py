"""The scenario: every setting of a world, validated once. ``docs/scenarios.md`` lists the keys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, InstanceOf, model_validator

from robust_swarm_env._support.schema import (
    AnyCase,
    Count,
    Index,
    NonNegative,
    Number,
    Positive,
    Table,
)

from .components import checked, class_of, members
from .dynamics import SingleIntegrator, integrator
from .maps import Map
from .parts import (
    MAX_MOVERS,
    MAX_OBSTACLES,
    MAX_ROBOTS,
    BarrierConstants,
    Composition,
    Mover,
    Obstacle,
    Pair,
    Point,
    Points,
    Region,
    Wall,
)


def _component(key: str) -> AfterValidator:
    return AfterValidator(partial(checked, key=key))


# The ``sight`` of links that obstacles do not block.
THROUGH_WALLS = -1.0


# Braking never quite ends, so a robot slower than this, in m/s, is at rest.
REST = 0.05


class TightenedLimits(NamedTuple):
    """The limits that a guaranteed shield keeps; with ``radii``, for the largest robots."""

    robot_distance: float
    obstacle_clearance: float
    comm_range: float
    sight: float  # the room that a link keeps from obstacles, or THROUGH_WALLS


@dataclass(frozen=True)
class _Origin:
    """Where a scenario's values came from. That makes no two scenarios differ."""

    keywords: Mapping[str, Any] = field(default_factory=dict, compare=False)


class Scenario(Table):
    """An immutable description of a world, in SI units. Get one from ``load_scenario``."""

    format: Count = 1
    name: str = "custom"
    description: str = ""

    dynamics: Annotated[Literal["double_integrator", "single_integrator"], AnyCase] = (
        "double_integrator"
    )
    dt: Annotated[Number, Field(ge=1e-6)] = 0.1
    max_steps: Count = 300
    max_speed: Positive = 1.5
    max_acceleration: Positive = 5.0
    saturate: bool = True
    disturbance: NonNegative = 0.0
    disturbance_kind: Annotated[Literal["random", "collide", "scatter"], AnyCase] = "random"

    comm_range: Positive = 3.0
    robustness: Index
    robot_distance: Positive = 0.3
    obstacle_clearance: Positive = 0.1
    radii: Annotated[tuple[Positive, ...], Field(max_length=MAX_ROBOTS)] = ()
    downwash: NonNegative = 0.0
    line_of_sight: bool = False
    tracking_error: NonNegative = 0.0
    room_to_stop: bool = False
    end_on_violation: bool = False

    leaders: Count
    robots: Annotated[Count, Field(le=MAX_ROBOTS)]
    dimensions: Annotated[Count, Field(ge=2, le=3)] = 2
    positions: Points | None = None
    jitter: NonNegative = 0.0
    ease_start: bool = False
    start_region: Region | None = None

    consensus: Annotated[Any, _component("consensus")] = "wmsr"
    consensus_interval: Positive = 0.5
    max_malicious: Index = 1
    malicious: tuple[Index, ...] = ()
    attack: Annotated[Any, _component("attack")] = "random"
    attack_value: Number = 1.0
    hostile_motion: Annotated[Literal["none", "flee", "ram", "stop"], AnyCase] = "none"
    hostile_obeys: bool = True
    hostile_after: NonNegative = 0.0
    message_loss: Annotated[NonNegative, Field(le=1)] = 0.0
    message_delay: NonNegative = 0.0
    channel: Annotated[Any, _component("channel")] = "none"
    message_size: Annotated[Index, Field(le=256)] = 0
    message_slots: Annotated[Count, Field(le=100)] = 8

    obstacles: Annotated[tuple[Obstacle, ...], Field(max_length=MAX_OBSTACLES)] = ()
    walls: Annotated[tuple[Wall, ...], Field(max_length=MAX_OBSTACLES)] = ()
    map: InstanceOf[Map] | None = None
    map_cell: Positive = 1.0
    altitude: Pair | None = None
    random_obstacles: Annotated[Index, Field(le=200)] = 0
    obstacle_region: Region = ((-2.5, 0.0), (2.5, 3.6))
    obstacle_radii: Pair = (0.25, 0.6)
    random_boxes: Annotated[Index, Field(le=MAX_OBSTACLES)] = 0
    box_sides: Pair = (0.1, 0.5)
    random_rooms: Annotated[Index, Field(le=12)] = 0
    layout_seed: Index | None = None
    movers: Annotated[tuple[Mover, ...], Field(max_length=MAX_MOVERS)] = ()
    random_movers: Annotated[Index, Field(le=MAX_MOVERS)] = 0

    barriers: tuple[Annotated[Any, _component("barriers")], ...] = ()

    task: Annotated[Any, _component("task")] = "none"
    goal: Point | None = None
    goals: Points = ()
    goals_each: Annotated[Count, Field(le=100_000)] = 1
    exit_y: Number = 4.0
    leader_goals: Points = ()
    relay_goals: Annotated[Count, Field(le=1000)] = 3
    goal_radius: Positive = 1.5
    arena: Positive = 6.0
    search_time: Positive = 10.0
    route_length: Pair = (15.0, 30.0)

    observed_neighbors: Annotated[Index, Field(le=100)] = 5
    sensor_range: Positive = 2.0
    observe_witness: bool = False
    observe_place: bool = False
    observe_route: bool = False
    observe_dice: bool = False
    observed_movers: Annotated[Index, Field(le=20)] = 0

    barrier: BarrierConstants = Field(default_factory=BarrierConstants)
    composition: Composition = Field(default_factory=Composition)

    _origin: _Origin = _Origin()

    @property
    def is_double_integrator(self) -> bool:
        return self.dynamics == "double_integrator"

    @property
    def max_control(self) -> float:
        """The control, per axis, that an action of 1 asks for."""
        return self.integrator.max_control

    @property
    def integrator(self) -> SingleIntegrator:
        return integrator(self.is_double_integrator, self.dt, self.max_speed, self.max_acceleration)

    @property
    def attack_steers(self) -> bool:
        """Whether the attack moves the malicious robots, in place of the policy."""
        if self.hostile_motion != "none":
            return True
        kinds = (class_of(attack, "attack") for attack in members(self.attack))
        return bool(self.malicious) and any(getattr(x, "has_own_motion", bool)() for x in kinds)

    @property
    def action_size(self) -> int:
        """The length of a robot's action: its motion, and then its message."""
        return self.dimensions + self.message_size

    @property
    def tightened(self) -> TightenedLimits:
        e = self.tracking_error
        sight = e if self.line_of_sight else THROUGH_WALLS
        return TightenedLimits(
            self.robot_distance + 2 * e, self.obstacle_clearance + e, self.comm_range - 2 * e, sight
        )

    @property
    def non_cooperative(self) -> tuple[int, ...]:
        """The robots that no shield steers."""
        return self.malicious if not self.hostile_obeys or self.hostile_motion == "stop" else ()

    @property
    def hostile_step(self) -> int:
        """The step from which hostile robots act."""
        return math.ceil(self.hostile_after / self.dt - 1e-9)

    @property
    def draws_layout(self) -> bool:
        return bool(self.random_obstacles or self.random_boxes or self.random_rooms)

    @property
    def mover_count(self) -> int:
        return len(self.movers) + self.random_movers

    # The names of earlier releases.
    kept = property(lambda self: self.tightened)
    at_large = property(lambda self: self.non_cooperative)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_roles()
        self._check_bodies()
        self._check_limits()
        self._check_shapes()
        return self

    def _check_roles(self) -> None:
        if self.leaders > self.robots:
            raise ValueError(f"leaders: {self.leaders} is more than the {self.robots} robots")
        if self.robustness > self.leaders:
            raise ValueError(
                f"robustness: r = {self.robustness} needs at least as many leaders, but leaders "
                f"= {self.leaders} (left out, r is what the consensus rule needs)"
            )
        for index in self.malicious:
            if index >= self.robots:
                raise ValueError(f"malicious: no robot {index}; the last is {self.robots - 1}")
        if len(set(self.malicious)) < len(self.malicious):
            raise ValueError("malicious: a robot is listed twice")
        if len(self.malicious) == self.robots:
            raise ValueError("malicious: at least one robot must be honest")
        if len(self.goals) not in (0, self.robots):
            raise ValueError(f"goals: needs a row for each of the {self.robots} robots")

    def _check_bodies(self) -> None:
        if len(self.radii) not in (0, self.robots):
            raise ValueError(f"radii: has {len(self.radii)}, but needs one a robot, {self.robots}")
        if self.radii and 2 * max(self.radii) >= self.comm_range:
            raise ValueError(f"radii: each must be below half of comm_range = {self.comm_range:g}")
        if self.downwash and self.dimensions == 2:
            raise ValueError("downwash: needs a 3-D scenario")
        if self.downwash >= self.comm_range:
            raise ValueError(f"downwash: must be below comm_range = {self.comm_range:g}")
        if self.mover_count and self.disturbance:
            raise ValueError("movers: do not go with a disturbance, under which no robot can rest")

    def _check_limits(self) -> None:
        longest = self.integrator.lag
        if longest and self.dt > longest * (1 + 1e-12):
            raise ValueError(
                f"dt: {self.dt:g} s is above max_speed / max_acceleration = {longest:g} s, "
                "the longest step that the guarantee allows"
            )
        if self.robot_distance >= self.comm_range:
            raise ValueError(f"robot_distance: must be below comm_range = {self.comm_range:g}")
        if self.dt > 100 * self.consensus_interval:
            raise ValueError("consensus_interval: must be at least dt / 100")
        if self.tightened.robot_distance >= self.tightened.comm_range:
            most = (self.comm_range - self.robot_distance) / 4
            raise ValueError(
                f"tracking_error: leaves no room; these limits need it below {most:g} m"
            )
        for key in ("obstacle_radii", "box_sides", "route_length"):
            if not 0 <= getattr(self, key)[0] <= getattr(self, key)[1]:
                raise ValueError(f"{key}: expected [smallest, largest], neither negative")
        if self.map and self.random_rooms:
            raise ValueError("random_rooms: draws a floor plan, so it cannot go with a map")
        if self.altitude and (self.dimensions == 2 or self.altitude[0] >= self.altitude[1]):
            raise ValueError("altitude: expected [floor, ceiling], in a 3-D scenario")

    def _check_shapes(self) -> None:
        if self.positions is not None and len(self.positions) != self.robots:
            raise ValueError(f"robots: {self.robots}, but positions has {len(self.positions)} rows")
        rows = {
            "positions": self.positions or (),
            "start_region": self.start_region or (),
            "leader_goals": self.leader_goals,
            "goals": self.goals,
        }
        points = {f"{key}[{i}]": p for key in rows for i, p in enumerate(rows[key])}
        points |= {"goal": self.goal} if self.goal else {}
        for i, obstacle in enumerate(self.obstacles):
            if obstacle.center and len(obstacle.center) > self.dimensions:
                points[f"obstacles[{i}].center"] = obstacle.center
        for key, point in points.items():
            if len(point) != self.dimensions:
                raise ValueError(
                    f"{key}: has {len(point)} coordinates in a {self.dimensions}-D scenario"
                )
        for key in ("start_region", "obstacle_region"):
            low, high = getattr(self, key) or ((), ())
            if (
                len(low) != len(high)
                or len(low) > self.dimensions
                or any(map(float.__gt__, low, high))
            ):
                raise ValueError(f"{key}: expected [lowest corner, highest corner]")


def keywords_of(scenario: Scenario) -> dict[str, Any]:
    """Return the keys that were given as keywords or with ``--set``. No recipe replaces those."""
    return dict(scenario._origin.keywords)  # noqa: SLF001


def note_keywords(scenario: Scenario, keywords: Mapping[str, Any]) -> None:
    scenario._origin = _Origin(keywords)  # noqa: SLF001
