"""What every shield offers: one call for a control loop, and a batched one for the simulator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.columns import (
    COLUMNS,
)
from robust_swarm_env.scenario.loading import with_obstacles
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import obstacle_table, solid_rows
from robust_swarm_env.simulation.barriers import Barrier, Barriers
from robust_swarm_env.simulation.shielding import UNFILTERED, BatchResult, Status
from robust_swarm_env.world.movers import Movers, sensed_movers
from robust_swarm_env.world.obstacle_index import ObstacleIndexer, clearances
from robust_swarm_env.world.state import World

from .holding import holding
from .qp.limits import MARGIN, limits_of

_STATUSES = list(Status)
FARTHEST = 1e9
Obstacles = Floats | Sequence[Mapping[str, Any]] | None


class UnsafeStartError(ValueError):
    """An episode was to begin in a state from which the shield can promise nothing."""


@dataclass(frozen=True)
class ShieldResult:
    """A shield's answer, in SI units.

    Attributes:
        control: (robots, dimensions), to be held for one step.
        status: what the shield did; it compares equal to its name in lower case.
        correction: (robots, dimensions), ``control`` less what the actuator makes of ``desired``.
        barriers: the barrier values by name; a negative one is a broken limit.
    """

    control: Floats
    status: Status
    correction: Floats
    barriers: dict[str, Floats]

    @property
    def intervention(self) -> float:
        """The length of the whole swarm's correction."""
        return float(np.linalg.norm(self.correction))


@dataclass(frozen=True)
class ShieldSettings:
    """The arguments of ``make_shield``, with their defaults filled in."""

    name: str
    gain: float
    margin: float
    solver: Any
    barriers: Sequence[Any]
    disturbance: float | None  # None if the shield takes no bound
    rounds: int | None
    lease: float | None


class Shield(ABC):
    """Projects desired controls onto safe ones. Get one from ``make_shield``."""

    # ``factory`` sets these: its arguments, and what makes its like for another scenario.
    settings: ShieldSettings | None = None
    remake: Callable[[Scenario], "Shield"] | None = None
    delays_beacons = False

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._obstacles = obstacle_table(scenario)
        self._solids = solid_rows(scenario)
        self._index = ObstacleIndexer()

    def __call__(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        desired: ArrayLike,
        *,
        obstacles: Obstacles = None,
        movers: Movers = None,
    ) -> ShieldResult:
        """Filter ``desired``. All three arrays are (robots, dimensions), in SI units.

        ``obstacles`` is a list of discs and polygons, as in a scenario, that replaces its own
        (its walls and map stay), or ``env.unwrapped.obstacles``. ``movers`` lists those that are
        sensed, each a dict of center, radius, speed and velocity, or is ``env.unwrapped.movers``.
        """
        s = self.scenario
        shape = (s.robots, s.dimensions)
        p = finite_array(positions, shape, "positions", FARTHEST)
        v = finite_array(velocities, shape, "velocities", FARTHEST)
        u = finite_array(desired, shape, "desired")
        table = sensed_table(s, self._obstacles, obstacles)
        answer = self.filter(p[None], v[None], u[None], table[None], sensed_movers(s, movers)[None])
        barriers = {name: values[0] for name, values in answer.barriers.items()}
        status = _STATUSES[answer.status[0]]
        return ShieldResult(answer.control[0], status, answer.correction[0], barriers)

    def refit(self, scenario: Scenario) -> "Shield":
        """Return a shield like this one for another scenario. Only the adapters call this."""
        if self.remake is None:
            raise ValueError("this shield cannot follow a change of scenario")
        return self.remake(scenario)

    def tighten(self, scenario: Scenario) -> Scenario:
        """Give a scenario this shield's limits. Only the simulator calls this."""
        keys = ["robot_distance", "obstacle_clearance", "comm_range", "robustness"]
        keys += ["line_of_sight", "tracking_error", "disturbance", "radii", "downwash"]
        return scenario.model_copy(update={key: getattr(self.scenario, key) for key in keys})

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:  # noqa: B027
        """Begin an episode in world ``index``. Only the simulator calls this."""

    def serve(self, scenario: Scenario) -> None:  # noqa: B027
        """Take note of the environment that it is put into. Only the factory calls this."""

    @property
    def barriers(self) -> Sequence[Barrier]:
        """Its own barriers, which the simulator judges too."""
        return self.settings.barriers if self.settings else ()

    def keep(self, barriers: Barriers) -> None:
        """Keep these, in place of its own. Only the simulator calls this."""
        if barriers:
            raise ValueError("barriers: this shield has no constraints for them; use certified")

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        """Name what has just held back each robot of some worlds. Only the simulator calls this."""
        s = self.scenario
        try:
            limits = limits_of(s, 1.0, 1.0, MARGIN)
        except ValueError:
            return np.zeros((len(worlds), s.robots), np.int64)
        return holding(worlds, world, correction, limits, Barriers())

    def warm_up(self, p: Floats, obstacles: Floats) -> None:  # noqa: B027
        """Load the code that only a rare step needs. This may spoil the shield's memory."""

    def report_violations(self) -> None:  # noqa: B027
        """Fill ``row_violation`` from now on. Only the trainer calls this."""

    def _is_buried(self, p: Floats, obstacles: Floats) -> bool:
        """Return whether a robot is inside a polygon or a map's wall, which no edge tells."""
        solids = self._solids
        return solids.first < solids.last and clearances(p, obstacles, solids).min() < 0

    @abstractmethod
    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        """Filter a batch of checked arrays. Only the simulator calls this."""


def sensed_table(scenario: Scenario, fixed: Floats, obstacles: Obstacles) -> Floats:
    """Return the table for a call's ``obstacles``; ``fixed`` is the scenario's own."""
    if isinstance(obstacles, np.ndarray):
        return finite_array(obstacles, (*obstacles.shape[:1], COLUMNS), "obstacles")
    if obstacles is not None:
        return obstacle_table(with_obstacles(scenario, obstacles))
    if scenario.draws_layout:
        raise ValueError("this scenario draws its obstacles; pass them as obstacles=")
    return fixed


class NoShield(Shield):
    """Passes everything, and says so."""

    def keep(self, barriers: Barriers) -> None:
        """They are only judged."""

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        status = np.full(len(p), UNFILTERED)
        return BatchResult(
            desired.copy(), np.zeros_like(desired), status, {}, np.zeros((len(p), 0))
        )
