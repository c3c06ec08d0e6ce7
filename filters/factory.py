"""Make a shield by name."""

import copy
import math
import operator
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.loading import ScenarioSource, load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.barriers import BarrierFunction, FunctionBarrier
from robust_swarm_env.tasks.base import task_class

from .barriers import check_gradients
from .base import NoShield, Shield, ShieldSettings
from .baselines import ConnectivityShield, FixedTopologyShield
from .certified import CertifiedShield, QPShield
from .compiling import compile_ahead
from .local.settings import ROUNDS
from .local.swarm import LocalShield
from .paper.controller import PaperShield
from .pushing import PushingShield
from .qp.limits import MARGIN
from .qp.solvers import Solver
from .radio.swarm import RadioShield
from .tube import TubeShield

_Build = Callable[[Scenario, ShieldSettings], Shield]


@dataclass(frozen=True)
class ShieldKind:
    """How a shield is built, and what it supports.

    Attributes:
        options: the keywords of ``make_shield`` that it takes.
        refused: the keys of a scenario that it cannot honour.
        gain: its default gain, if that is below 1 / dt.
    """

    build: _Build
    options: tuple[str, ...] = ()
    refused: tuple[str, ...] = ()
    is_guaranteed: bool = True
    is_on_board: bool = False
    gain: float = 5.0


def _central(kind: type[QPShield]) -> _Build:
    def build(s: Scenario, given: ShieldSettings) -> Shield:
        rest = given.margin, given.solver, given.barriers
        if not s.room_to_stop:
            return kind(s, given.gain, *rest)
        # The first pass has slowed the robots by the gain already.
        plain = kind(s.model_copy(update={"room_to_stop": False}), given.gain, *rest)
        return PushingShield(plain, kind(s, 1 / s.dt, *rest))

    return build


def _local(s: Scenario, given: ShieldSettings) -> Shield:
    rounds = ROUNDS if given.rounds is None else given.rounds
    return LocalShield(s, given.gain, given.margin, rounds, given.lease)


def _radio(s: Scenario, given: ShieldSettings) -> Shield:
    return RadioShield(s, given.gain, given.margin, given.lease)


def _paper(s: Scenario, given: ShieldSettings) -> Shield:
    return PaperShield(s, given.solver)


_CENTRAL = ("gain", "margin", "solver", "barriers", "disturbance")
_SIGHT, _BODIES = (
    ("line_of_sight",),
    ("room_to_stop", "radii", "downwash", "movers", "random_movers"),
)
SHIELD_KINDS = {
    "certified": ShieldKind(_central(CertifiedShield), _CENTRAL),
    "minimal": ShieldKind(_central(QPShield), _CENTRAL),
    "paper": ShieldKind(_paper, ("solver",), _SIGHT + _BODIES, is_guaranteed=False),
    "fixed-topology": ShieldKind(_central(FixedTopologyShield), _CENTRAL),
    "connectivity": ShieldKind(_central(ConnectivityShield), _CENTRAL, _SIGHT, is_guaranteed=False),
    "none": ShieldKind(lambda s, _: NoShield(s), ("solver",), is_guaranteed=False),
    "local": ShieldKind(
        _local, ("gain", "margin", "rounds", "lease"), is_on_board=True, gain=math.inf
    ),
    "radio": ShieldKind(_radio, ("gain", "margin", "lease"), is_on_board=True, gain=math.inf),
}
SHIELDS = tuple(SHIELD_KINDS)


class _Default(str):
    """Stands for the task's own shield, which is ``certified`` for most."""


DEFAULT_SHIELD: str = _Default("certified")
# A shield may keep stricter limits than its environment, but must agree with it on the robots.
_FITS = {
    **dict.fromkeys(("robots", "dimensions", "leaders", "dynamics", "dt"), operator.eq),
    **dict.fromkeys(("max_speed", "max_acceleration"), operator.eq),
    **dict.fromkeys(("robot_distance", "obstacle_clearance"), operator.ge),
    **dict.fromkeys(("robustness", "disturbance", "line_of_sight", "tracking_error"), operator.ge),
    **dict.fromkeys(("room_to_stop", "downwash"), operator.ge),
    "radii": lambda own, other: not own or (bool(other) and all(map(operator.ge, own, other))),
    "comm_range": operator.le,
}


def make_shield(
    name: str,
    scenario: ScenarioSource,
    *,
    gain: float | None = None,
    margin: float | None = None,
    solver: str | Solver = "auto",
    barriers: Sequence[BarrierFunction] = (),
    disturbance: float | None = None,
    rounds: int | None = None,
    lease: float | None = None,
) -> Shield:
    """Make a shield for a scenario. It needs no environment.

    Args:
        name: certified, minimal, local, radio, paper, fixed-topology, connectivity or none.
        scenario: a Scenario, a built-in name or a file.
        gain: how fast a gap may close, in 1/s; at most 1 / dt. The default is 5, or 1 / dt.
        margin: the room kept from each limit, in metres; 1e-4 by default.
        solver: auto, daqp, a qpsolvers backend, or a function from the QP to its solution.
        barriers: extra limits, each a function from points to (values, gradients).
        disturbance: the bound per axis on what is added to the control; by default the scenario's.
        rounds: for local, the extra exchanges of beacons within a step; 1 by default.
        lease: for local and radio, the seconds of silence after which a robot counts as lost. By
            default it is 3, or 30 steps if that is longer.
    """
    s = load_scenario(scenario)
    # None must not pass for "none".
    name = name.strip().lower() if isinstance(name, str) else f"<{name}>"
    if name not in SHIELDS:
        raise ValueError(unknown("shield", name, SHIELDS))
    kind = SHIELD_KINDS[name]
    # The paper's controller, and none, run under a disturbance that they know nothing of.
    bound = (
        s.disturbance * kind.is_guaranteed if "disturbance" not in kind.options else s.disturbance
    )
    bound = bound if disturbance is None else disturbance
    given = {"gain": gain, "margin": margin, "rounds": rounds, "lease": lease}
    given |= {
        "barriers": len(barriers) + len(s.barriers) * (name != "none") or None,
        "disturbance": bound or None,
    }
    _require_supported(name, s, given | {"solver": None if solver == "auto" else 1})

    if s.non_cooperative and kind.is_guaranteed and not kind.is_on_board:
        warnings.warn(
            f"the {name!r} shield counts on steering every robot, so it promises nothing with one "
            "at large, and may spend its time recovering; use 'local' or 'radio'",
            stacklevel=2,
        )

    gain = min(kind.gain, 1 / s.dt) if gain is None else gain
    margin = MARGIN if margin is None else margin
    taken = bound if "gain" in kind.options else None
    if not all(callable(x) and not isinstance(x, type) for x in barriers):
        raise ValueError("barriers: expected functions; give any other kind to the scenario")
    own = tuple(FunctionBarrier(x) for x in barriers)
    settings = ShieldSettings(name, gain, margin, solver, own, taken, rounds, lease)
    if taken is not None:
        _check_ranges(s, gain, margin, bound)
        s = s.model_copy(update={"disturbance": max(bound, s.disturbance)})
    if barriers:
        check_gradients(barriers, _sample_points(s))
    shield = (
        TubeShield(s, bound, lambda x: kind.build(x, settings))
        if bound
        else kind.build(s, settings)
    )
    shield.settings = settings
    compile_ahead(s, partial(make_shield, name))
    return shield


def _require_supported(name: str, s: Scenario, given: dict[str, float | None]) -> None:
    kind = SHIELD_KINDS[name]
    for key in kind.refused:
        if getattr(s, key):
            raise ValueError(f"{key}: the {name!r} shield has no constraints for it")
    for option, value in given.items():
        if value is not None and option not in kind.options:
            others = [other for other in SHIELDS if option in SHIELD_KINDS[other].options]
            what = {"solver": "other solver", "barriers": "extra barriers"}.get(option, option)
            raise ValueError(f"the {name!r} shield takes no {what}; use {' or '.join(others[:2])}")


def _check_ranges(s: Scenario, gain: float, margin: float, bound: float) -> None:
    if not 0 < gain <= 1 / s.dt * (1 + 1e-12):
        raise ValueError(f"gain must be above 0 and at most 1 / dt = {1 / s.dt:g}, got {gain}")
    if not 1e-6 <= margin < (s.tightened.comm_range - s.tightened.robot_distance) / 2:
        raise ValueError(f"margin must be at least 1e-6 m and leave room to move, got {margin}")
    if not 0 <= bound < math.inf:
        raise ValueError(f"disturbance must be finite and at least 0, got {bound}")


def shield_name(name: str, scenario: Scenario) -> str:
    """Return ``name``, or the task's own shield in place of DEFAULT_SHIELD."""
    return task_class(scenario).default_shield_name if isinstance(name, _Default) else name


def shield_for(shield: str | Shield, scenario: Scenario) -> Shield:
    """Return the named shield, or a private copy of a given one that fits the scenario."""
    if not isinstance(shield, Shield):
        named = make_shield(shield_name(shield, scenario), scenario)
        named.remake = partial(shield_for, shield)
        return named
    for key, fits in _FITS.items():
        if not fits(getattr(shield.scenario, key), getattr(scenario, key)):
            raise ValueError(
                f"the shield was made for {key} = {getattr(shield.scenario, key)}, "
                f"but the environment has {getattr(scenario, key)}"
            )
    bound = shield.settings.disturbance if shield.settings else None
    if bound is not None and bound < scenario.disturbance:
        warnings.warn(
            f"the shield was made for a disturbance of {bound:g}, but the environment has "
            f"{scenario.disturbance:g}, so nothing is guaranteed",
            stacklevel=3,
        )
    own = copy.deepcopy(shield)
    own.serve(scenario)
    own.remake = partial(shield_for, copy.deepcopy(shield))
    return own


def _sample_points(s: Scenario) -> Floats:
    if s.positions:
        return np.array(s.positions)
    low, high = start_region(s)
    return np.random.default_rng(0).uniform(low, high, (s.robots, s.dimensions))
