"""Another simulator's robots as a shield sees them: by their stop points.

With no force a robot coasts to q = p + lead v, where lead = a / (1 - c). A force f moves that point
by dt w, with w = k f and k dt = b + lead e. ``docs/simulators.md`` has the proof.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.settings import keywords
from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario

from .adapter import USE_PILOT, PointMasses

_OF_LINKS = ("comm_range", "leaders", "robustness", "max_malicious", "line_of_sight", "barrier")
_LIMITS = (*_OF_LINKS, "robot_distance", "passive_safety")
# Under a cap on speed, this share of it is always open to the shield on each axis.
_LEEWAY = 0.1


class Model:
    """Checked ``PointMasses``. Each robot's numbers are a column, (robots, 1)."""

    def __init__(self, given: PointMasses, robots: int, dimensions: int) -> None:
        self.dimensions = dimensions
        numbers = {name: getattr(given, name) for name in ("dt", "a", "c", "contact_range")}
        self.dt, self.a, self.c, self.contact_range = (
            float(finite_array(value, (), f"dynamics: {name}")) for name, value in numbers.items()
        )
        self.b = _column(given, "b", robots)
        self.e = _column(given, "e", robots)
        self.radii = _column(given, "radii", robots)
        self.max_force = _column(given, "max_force", robots)
        self.max_speed = _column(given, "max_speed", robots)
        self.max_axis_speed = _column(given, "max_axis_speed", robots)
        if not 0 <= self.c < 1:
            raise ValueError(f"dynamics: with no drag a robot never comes to rest; {USE_PILOT}")
        self.lead = self.a / (1 - self.c)
        moved = self.b + self.lead * self.e
        if not (self.dt > 0 and self.a >= 0 and (moved * self.radii * self.max_force).min() > 0):
            raise ValueError("dynamics: dt, radii, max_force and the effect of a force must be > 0")
        self.gains = moved / self.dt
        shares = self.b / moved
        if shares.max() > 1 - self.c + 1e-9 or np.ptp(shares) > 1e-9:
            raise ValueError(f"dynamics: a step leaves the hull that the proof needs; {USE_PILOT}")

    def predict(self, p: Floats, v: Floats, forces: Floats) -> Floats:
        """Return the next positions and stop points: (2, worlds, robots, d)."""
        stops = p + self.lead * v + self.dt * self.gains * forces
        return np.array([p + self.a * v + self.b * forces, stops])

    def force_bounds(self, v: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Return a box of forces that holds zero, and in which no cap on speed binds.

        A cap scales each robot by a factor of its own, which the proof for pairs does not allow.
        """
        top = np.broadcast_to(self.max_force, v.shape)
        if np.isinf(self.max_speed).all() and np.isinf(self.max_axis_speed).all():
            return -top, top
        coasting = self.c * v
        speeds = self._speeds_within_cap(coasting, coasting + self.e * wanted)
        speeds = np.minimum(speeds, self.max_axis_speed)
        lower = np.clip((-speeds - coasting) / self.e, -top, 0)
        upper = np.clip((speeds - coasting) / self.e, 0, top)
        return lower, upper

    def _speeds_within_cap(self, coasting: Floats, wanted: Floats) -> Floats:
        """Return the corner of a box in the ball of ``max_speed``. It grows toward ``wanted``."""
        cap = np.where(np.isinf(self.max_speed), 1e9, self.max_speed * (1 - 1e-6))
        least = np.abs(coasting)
        growth = np.maximum(np.abs(wanted) - least, 0) + _LEEWAY * cap
        square, mixed, rest = (
            (x * y).sum(axis=-1, keepdims=True)
            for x, y in ((growth, growth), (least, growth), (least, least))
        )
        share = (np.sqrt(mixed**2 + square * np.maximum(cap**2 - rest, 0)) - mixed) / square
        return np.asarray(least + share * growth)

    def scenarios(self, limits: Mapping[str, Any]) -> tuple[Scenario, Scenario]:
        """Return the true limits, and those that the shield keeps for the stop points."""
        given = keywords(limits)
        for key in given.keys() - set(_LIMITS):
            raise ValueError(f"limits: {unknown('key', key, _LIMITS)}")
        given.pop("passive_safety", None)
        radii = np.maximum(self.radii[:, 0], given.pop("robot_distance", 0) / 2)
        # No contact force may act in a safe state.
        kept_radii = radii + self.contact_range / 2
        speed = float((self.gains * self.max_force).max())
        stride = 2 * self.dt * speed * math.sqrt(self.dimensions)
        keys = {
            "name": "limits",
            "robots": len(radii),
            "dimensions": self.dimensions,
            "dynamics": "single_integrator",
            "dt": self.dt,
            "max_speed": speed,
            **_link_keys(given, len(radii), 2 * float(kept_radii.max()) + 2 * stride),
        }
        true = load_scenario(keys | {"radii": radii})
        kept = load_scenario(keys | {"radii": kept_radii})
        # The obstacles come with each call, so the loader would call this key idle.
        sight = {"line_of_sight": bool(given.get("line_of_sight"))}
        return true.model_copy(update=sight), kept.model_copy(update=sight)


def _link_keys(given: dict[str, Any], robots: int, any_range: float) -> dict[str, Any]:
    if not given:
        return {"leaders": robots, "robustness": 0, "max_malicious": 0, "comm_range": any_range}
    for key in ("comm_range", "leaders"):
        if key not in given:
            raise ValueError(f"limits: links need {key} too")
    keys = {key: given[key] for key in given if key != "line_of_sight"}
    if isinstance(r := keys.get("robustness"), int):
        keys.setdefault("max_malicious", max(r - 1, 0) // 2)
    return keys


def _column(given: PointMasses, name: str, robots: int) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(getattr(given, name), float), (robots,))
    except (TypeError, ValueError):
        values = np.full(robots, np.nan)
    may_be_endless = name.endswith("speed")
    if not ((values >= 0).all() and (may_be_endless or np.isfinite(values).all())):
        raise ValueError(f"dynamics: {name} must be a number from 0 up, or {robots} of them")
    return np.array(values[:, None])
