"""The class that every shield extends, and the calls that check what goes in and out."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array, is_built_in, read_only
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.network.inbox import LinkLosses
from robust_swarm_env.scenario.columns import (
    COLUMNS,
    MOVER_COLUMNS,
)
from robust_swarm_env.scenario.loading import with_obstacles
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import obstacle_table, solid_rows
from robust_swarm_env.simulation.barriers import Barrier, Barriers
from robust_swarm_env.simulation.shielding import UNFILTERED, BatchResult, Status
from robust_swarm_env.simulation.shielding import UnsafeStartError as UnsafeStartError
from robust_swarm_env.world.movers import Movers, sensed_movers
from robust_swarm_env.world.obstacle_index import FEW_OBSTACLES, clearances
from robust_swarm_env.world.state import World

from ._answers import checked_answer
from .holding import holding
from .qp.limits import MARGIN, limits_of

_STATUSES = list(Status)
FARTHEST = 1e9
# How fast a gap may close by default, in 1/s.
GAIN = 5.0
Obstacles = Floats | Sequence[Mapping[str, Any]] | None


@dataclass(frozen=True)
class ShieldResult:
    """A shield's answer, in SI units. From ``batch``, each part has a first axis for the worlds.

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
    def intervention(self) -> Any:
        """The length of the whole swarm's correction."""
        lengths: Any = np.linalg.norm(self.correction, axis=(-2, -1))
        return lengths if lengths.ndim else float(lengths)


@dataclass(frozen=True)
class ShieldSettings:
    """A shield's name, and the settings that the built-in ones have, with their defaults."""

    name: str = ""
    gain: float = GAIN
    margin: float = MARGIN
    solver: Any = "auto"
    barriers: Sequence[Any] = ()
    disturbance: float | None = None  # None if the shield takes no bound
    rounds: int | None = None
    lease: float | None = None


class Shield(ABC):
    """Turns desired controls into safe ones. Get one from ``make_shield``, or write ``filter``.

    The arguments of ``__init__`` that follow ``scenario`` are the shield's settings. Each simulator
    gets its own copy.
    """

    is_guaranteed = False
    """Whether it provably keeps the scenario's limits. Only such a shield flies."""
    is_on_board = False
    """Whether each robot runs its own part, so that it holds among non-cooperative robots."""
    keeps_barriers = False
    """Whether it keeps the barriers that ``keep`` gives it. Otherwise they are only judged."""
    refused_keys: tuple[str, ...] = ()
    """The keys of a scenario that it cannot honour."""

    settings: ShieldSettings | None = None
    # ``factory`` sets this: what makes its like for another scenario.
    remake: Callable[[Scenario], "Shield"] | None = None
    delays_beacons = False
    # The class and the arguments that would make it again.
    _made_of: tuple[Any, dict[str, Any]]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        shield = super().__new__(cls)
        names = list(inspect.signature(cls.__init__).parameters)[1:] if arguments else []
        given = dict(zip(names, arguments, strict=False)) | keywords
        scenario = given.pop(names[0] if names else "scenario", None)
        if isinstance(scenario, Scenario):
            # So a subclass need not call ``__init__``.
            shield.scenario = scenario
        shield._made_of = cls, given
        return shield

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> Floats | BatchResult:
        """Return the controls (B, n, d) for B worlds, or a ``BatchResult`` to say more.

        Args:
            p, v, desired: positions, velocities and desired controls (B, n, d), in SI units.
            obstacles, movers: a table for each world; see ``obstacle_offsets``.
        """

    @classmethod
    def assemble(cls, scenario: Scenario, settings: dict[str, Any]) -> "Shield":
        """Return the shield for some checked settings. A class may put another shield around it."""
        return cls(scenario, **settings)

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
        walking = sensed_movers(s, movers)
        answer = self.checked_filter(p[None], v[None], u[None], table[None], walking[None])
        barriers = {name: values[0] for name, values in answer.barriers.items()}
        status = _STATUSES[answer.status[0]]
        return ShieldResult(answer.control[0], status, answer.correction[0], barriers)

    def batch(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        desired: ArrayLike,
        *,
        obstacles: Obstacles = None,
        movers: Movers = None,
    ) -> ShieldResult:
        """Filter many worlds at once. All three arrays are (worlds, robots, dimensions).

        ``obstacles`` and ``movers`` are as for one world, or are arrays with a table for each.
        """
        s = self.scenario
        worlds = len(positions) if isinstance(positions, Sized) else 0
        shape = (max(worlds, 1), s.robots, s.dimensions)
        p = finite_array(positions, shape, "positions", FARTHEST)
        v = finite_array(velocities, shape, "velocities", FARTHEST)
        u = finite_array(desired, shape, "desired")
        if _is_by_world(obstacles):
            tables = finite_array(obstacles, (worlds, obstacles.shape[1], COLUMNS), "obstacles")
        else:
            tables = for_each_world(sensed_table(s, self._obstacles, obstacles), worlds)
        if _is_by_world(movers):
            walking = finite_array(movers, (worlds, movers.shape[1], MOVER_COLUMNS), "movers")
        else:
            walking = np.repeat(sensed_movers(s, movers)[None], worlds, axis=0)
        answer = self.checked_filter(p, v, u, tables, walking)
        statuses: Any = np.array(_STATUSES, object)[answer.status]
        return ShieldResult(answer.control, statuses, answer.correction, answer.barriers)

    def checked_filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        """Call ``filter`` on arrays that have been checked, and check its answer."""
        if is_built_in(self.filter):
            return cast(BatchResult, self.filter(p, v, desired, obstacles, movers))
        tables = read_only(obstacles), read_only(movers)
        answer = self.filter(read_only(p), read_only(v), desired.copy(), *tables)
        return checked_answer(answer, self.scenario, v, desired, f"{type(self).__name__}.filter()")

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

    def use_channel(self, losses: LinkLosses) -> None:  # noqa: B027
        """Take the chances that the next step's beacons are lost, if ``is_on_board``."""

    def keep(self, barriers: Barriers) -> None:
        """Keep these, in place of its own. Only the simulator calls this."""
        if barriers and (self.is_guaranteed or "barriers" in self.refused_keys):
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

    @cached_property
    def _obstacles(self) -> Floats:
        return obstacle_table(self.scenario)

    def _is_buried(self, p: Floats, obstacles: Floats) -> bool:
        """Return whether a robot is inside a polygon or a map's wall, which no edge tells."""
        solids = solid_rows(self.scenario)
        return solids.first < solids.last and clearances(p, obstacles, solids).min() < 0


def _is_by_world(tables: Any) -> TypeGuard[Floats]:
    return isinstance(tables, np.ndarray) and tables.ndim == 3


def for_each_world(table: Floats, worlds: int) -> Floats:
    """Repeat a table of obstacles. Worlds share a large one, which is then indexed once."""
    shared = np.broadcast_to(table, (worlds, *table.shape))
    return shared if len(table) > FEW_OBSTACLES else shared.copy()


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

    def __init__(self, scenario: Scenario, solver: Any = "auto") -> None:
        super().__init__(scenario)
        self.settings = ShieldSettings(gain=min(GAIN, 1 / scenario.dt), solver=solver)

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        status = np.full(len(p), UNFILTERED)
        return BatchResult(
            desired.copy(), np.zeros_like(desired), status, {}, np.zeros((len(p), 0))
        )
