"""Filter the forces of another simulator, and judge each of its steps on its true state."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import validate
from robust_swarm_env._support.settings import plain
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env._support.values import is_same
from robust_swarm_env.filters._names import ShieldSource, shield_class, shield_title
from robust_swarm_env.filters.base import FARTHEST, Shield
from robust_swarm_env.filters.certified import CertifiedShield, QPShield
from robust_swarm_env.filters.factory import make_shield
from robust_swarm_env.scenario.columns import COLUMNS, RADIUS, START, VELOCITY
from robust_swarm_env.scenario.parts import Obstacle, Wall
from robust_swarm_env.scenario.table import obstacle_row
from robust_swarm_env.simulation.monitor import KINDS, Monitor
from robust_swarm_env.simulation.shielding import (
    CORRECTED,
    PASSED,
    RECOVERING,
    UNFILTERED,
    UnsafeStartError,
)
from robust_swarm_env.world.movers import sensed_movers

from .adapter import SimulatorAdapter
from .model import Model

_PROVED = (QPShield, CertifiedShield)
_JUDGED = [KINDS.index(kind) for kind in ("robustness", "collision", "obstacle")]
# In metres: half the length of a wall that has no end.
_ENDLESS = 1e4
# A prediction that is off by this share of the shield's margin does not fit.
_MISFIT = 0.25
MOST_DRAWS = 5000


class _Scene(NamedTuple):
    """A batch of worlds, as the adapter shows it."""

    p: Floats
    v: Floats
    obstacles: Floats
    movers: Floats


class ExternalShield:
    """A shield for the worlds of an adapter.

    Attributes:
        status: (worlds,), as in a ``BatchResult``.
        intervention: (worlds, robots), the length of each correction, as a share of max_force.
        cost: (worlds, robots), 1 for a robot that took part in a violation in the last step.
    """

    def __init__(
        self, adapter: SimulatorAdapter, shield: ShieldSource, limits: Mapping[str, Any] | None
    ) -> None:
        kind = shield_class(shield)
        if isinstance(shield, Shield):
            raise ValueError("shield: give its name or its table; it is made for this simulator")
        if kind.is_guaranteed and kind not in _PROVED:
            name = shield_title(shield)
            raise ValueError(f"shield: {name!r} has no proof for other simulators; use minimal")
        self._adapter = adapter
        self._given = shield
        self._limits = dict(limits or {})
        self._dynamics: Any = None
        self._warned: set[str] = set()
        worlds, robots, _ = self._state()[0].shape
        self.status: Ints = np.full(worlds, PASSED)
        self.intervention = np.zeros((worlds, robots))
        self.cost = np.zeros((worlds, robots))
        self._was_safe = np.zeros(worlds, bool)
        if adapter.can_be_pushed and not self._limits.get("passive_safety"):
            raise ValueError(
                "a scripted body can push a robot, which no shield prevents; to accept that, give "
                'limits={"passive_safety": True}'
            )
        self._read_dynamics()

    def _read_dynamics(self) -> None:
        dynamics = self._adapter.dynamics()
        if is_same(vars(dynamics), self._dynamics):
            return
        model = self._model = Model(dynamics, *self._state()[0].shape[1:])
        true, kept = model.scenarios(self._limits)
        self.shield = make_shield(self._given, kept)
        self._monitor = Monitor(true)
        self._proved = self.shield if type(self.shield) in _PROVED else None
        if self.shield.is_guaranteed and (not self._proved or self.shield.barriers):
            raise ValueError("shield: barriers and a disturbance do not go with other simulators")
        if isinstance(self._proved, QPShield):
            response = float((model.e / model.gains).max())
            top_speed = float((model.e * model.max_force).max() / (1 - model.c))
            self._proved.brake_by_drag(model.lead, model.c, response, top_speed)
        self._dynamics = plain(vars(dynamics))

    def begin(self, worlds: Ints) -> Bools:
        """Take note of a reset of some worlds. Return which of them are in a safe state."""
        self._read_dynamics()
        is_safe = np.ones(len(worlds), bool)
        self.status[worlds] = UNFILTERED
        if isinstance(self._proved, QPShield):
            scene = self._kept(self._scene())
            is_safe[:] = [self._proved.is_safe(*(x[k] for x in scene)) for k in worlds]
            self.status[worlds] = np.where(is_safe, PASSED, RECOVERING)
        self.intervention[worlds] = self.cost[worlds] = 0.0
        self._was_safe[worlds] = False
        return is_safe

    def require_proof(self) -> None:
        if not self._proved:
            raise ValueError("redraw_starts: only minimal and certified know a safe state")

    def filter(self, forces: Any) -> Floats:
        """Return safe forces (worlds, robots, d) in place of the proposed ones."""
        model = self._model
        scene = self._before = self._scene()
        given = finite_array(_with_worlds(forces), scene.p.shape, "the forces of the actions")
        wanted = given.clip(-model.max_force, model.max_force)
        p, v, obstacles, movers = self._kept(scene)
        if isinstance(self._proved, QPShield):
            lower, upper = model.force_bounds(v, wanted)
            self._proved.bound_commands(model.gains * lower, model.gains * upper)
        else:
            # Any other shield steers the stop points, which are single integrators.
            p = p + model.lead * v
        answer = self.shield.checked_filter(p, v, model.gains * wanted, obstacles, movers)
        safe = (answer.control / model.gains).clip(-model.max_force, model.max_force)
        self.intervention = np.linalg.norm((safe - wanted) / model.max_force, axis=2)
        is_changed = self.intervention.max(axis=1) > 1e-9
        self.status = np.where((answer.status == PASSED) & is_changed, CORRECTED, answer.status)
        self._expected = model.predict(scene.p, scene.v, safe)
        if (self._was_safe & (self.status == RECOVERING)).any():
            self._warn("a world was put out of its safe state, by a push or by a body that jumped")
        return np.asarray(safe)

    def judge(self) -> None:
        """Judge the step that the simulator has just taken, along straight lines."""
        before = self._before
        p, v = self._state()
        straight = (p - before.p) / self._model.dt
        still = np.zeros(p.shape)
        self._monitor.forget_obstacles()
        found = self._monitor.judge(before.p, straight, still, still, before.obstacles)
        if before.movers.size:
            movers = before.movers.copy()
            moved = self._movers(len(p))[..., START] - movers[..., START]
            movers[..., VELOCITY] = moved[..., :2] / self._model.dt
            self._monitor.judge_movers(before.p, straight, still, movers, found)
        self.cost = found[..., _JUDGED].any(axis=2).astype(float)
        if self._proved and self._proved.settings:
            self._was_safe = self.status != RECOVERING
            errors = np.abs(np.array([p, p + self._model.lead * v]) - self._expected)
            error = errors[:, self._was_safe].max(initial=0)
            if error > _MISFIT * self._proved.settings.margin:
                self._warn(f"the robots did not move as the model predicts, by {error:.2g} m")

    def _warn(self, cause: str) -> None:
        if cause[:20] not in self._warned:
            self._warned.add(cause[:20])
            warnings.warn(f"{cause}; the guarantee does not cover that", SwarmWarning, stacklevel=1)

    def _state(self) -> tuple[Floats, Floats]:
        p, v = map(_with_worlds, self._adapter.state())
        if p.ndim != 3 or p.shape[2] not in (2, 3):
            raise ValueError(f"state(): positions must be (robots, 2 or 3), got {p.shape[1:]}")
        return (
            finite_array(p, p.shape, "state(): positions", FARTHEST),
            finite_array(v, p.shape, "state(): velocities", FARTHEST),
        )

    def _scene(self) -> _Scene:
        p, v = self._state()
        obstacles = self._adapter.obstacles()
        if not isinstance(obstacles, np.ndarray):
            table = np.reshape([_obstacle_row(keys) for keys in obstacles], (-1, COLUMNS))
            obstacles = np.repeat(table[None].astype(float), len(p), axis=0)
        return _Scene(p, v, obstacles, self._movers(len(p)))

    def _movers(self, worlds: int) -> Floats:
        movers = self._adapter.movers()
        if isinstance(movers, np.ndarray):
            return movers
        return np.repeat(sensed_movers(self.shield.scenario, movers)[None], worlds, axis=0)

    def _kept(self, scene: _Scene) -> _Scene:
        """Add what the shield keeps beyond the true limits: the contact range, and the bounds."""
        walls = []
        # A robot's centre may reach a bound, so the wall stands a radius behind it.
        beyond = float(self._model.radii.min())
        for axis, bound in enumerate(self._adapter.bounds()):
            for side in (-1, 1) if np.isfinite(bound) else ():
                ends = [[side * (bound + beyond), end * _ENDLESS] for end in (-1, 1)]
                start, end = np.roll(ends, axis, axis=1)
                walls.append(obstacle_row(start, end, 0.0))
        fence = np.broadcast_to(
            np.reshape(walls, (-1, COLUMNS)), (len(scene.p), len(walls), COLUMNS)
        )
        obstacles = np.ascontiguousarray(np.concatenate([scene.obstacles, fence], axis=1))
        movers = scene.movers.copy()
        for table in (obstacles, movers):
            table[..., RADIUS] += self._model.contact_range / 2
        return scene._replace(obstacles=obstacles, movers=movers)


def with_own_infos(info: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Add the shield's infos. Where the simulator uses a name itself, ours is ``shield_NAME``."""
    return {**info, **{f"shield_{key}" if key in info else key: own[key] for key in own}}


def no_safe_start() -> UnsafeStartError:
    advice = "loosen the limits, or let the shield recover"
    return UnsafeStartError(f"redraw_starts: none of {MOST_DRAWS:,} starts was safe; {advice}")


def _with_worlds(value: Any) -> Any:
    array = np.asarray(value)
    return array[None] if array.ndim == 2 else array


def _obstacle_row(keys: Mapping[str, Any]) -> list[float]:
    try:
        if "start" in keys:
            wall = validate(Wall, plain(keys))
            return obstacle_row(wall.start, wall.end, 0.0)
        disc = validate(Obstacle, plain(keys))
    except ValueError as error:
        raise ValueError(f"obstacles(): {error}") from None
    if disc.center is None:
        raise ValueError("obstacles(): give a polygon's edges as walls")
    return obstacle_row(disc.center, disc.center, disc.radius or 0.0)
