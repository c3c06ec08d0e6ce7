"""What a task adds to a picture, as data. Places are in metres, with the world's dimensions.

A marker with a ``label`` gets an entry in the legend. Give it in every step, empty if need be, so
that all frames have one size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from robust_swarm_env._support.types import Bools, Floats

GOAL = "#1a9641"
LIAR = "#d1242f"
FAINT = "#e1e4e8"
UNAWARE = "#ffffff"
COVERED = "#f6edc9"
ROUTE = "#a6dbb0"


@dataclass(frozen=True)
class Rings:
    """Circles around ``centres`` (count, d)."""

    centres: Floats
    radius: float
    label: str = ""
    color: str = GOAL
    width: int = 4


@dataclass(frozen=True)
class Lines:
    """Segments between ``ends`` (count, 2, d). Those ``on_floor`` lie under all else."""

    ends: Floats
    label: str = ""
    color: str = FAINT
    width: int = 1
    on_floor: bool = False


@dataclass(frozen=True)
class Squares:
    """Cells of the floor around ``centres`` (count, 2)."""

    centres: Floats
    side: float
    label: str = ""
    color: str = COVERED


@dataclass(frozen=True)
class FinishLine:
    """A dashed line across the picture."""

    y: float
    label: str = ""
    color: str = GOAL


@dataclass(frozen=True)
class Arrows:
    """From the robots that ``shown`` (n,) marks to their ``targets`` (n, d)."""

    targets: Floats
    shown: Bools
    label: str = ""


@dataclass(frozen=True)
class RobotColors:
    """A colour for each robot, in place of that of its value. ``legend`` has some by label."""

    colors: Sequence[str]
    legend: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Caption:
    """Words for the picture's heading."""

    text: str


@dataclass(frozen=True)
class View:
    """The picture holds ``points`` (count, d), and ``margin`` around them.

    Attributes:
        crops: on a very large map, show only these points and the robots.
        holds_robots: in a video, widen the view for the robots that leave it.
        is_narrow: the scene is taller than wide.
    """

    points: Floats
    margin: float = 0.0
    crops: bool = False
    holds_robots: bool = True
    is_narrow: bool = False


Marker = Rings | Lines | Squares | FinishLine | Arrows | RobotColors | Caption | View
