"""Make a shield by name."""

import copy
import math
import operator
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.loading import ScenarioSource, load_scenario
from robust_swarm_env.scenario.model import Scenario

from .barriers import Barrier, check_gradients
from .base import NoShield, Shield
from .baselines import ConnectivityShield, FixedTopologyShield
from .certified import CertifiedShield, QPShield
from .local.settings import ROUNDS
from .local.swarm import LocalShield
from .paper.controller import PaperShield
from .pushing import PushingShield
from .qp.limits import MARGIN
from .qp.solvers import Solver
from .radio.swarm import RadioShield
from .tube import TubeShield

_QP_SHIELDS: dict[str, type[QPShield]] = {
    "certified": CertifiedShield,
    "minimal": QPShield,
    "fixed-topology": FixedTopologyShield,
    "connectivity": ConnectivityShield,
}
SHIELDS = (
    "certified",
    "minimal",
    "paper",
    "fixed-topology",
    "connectivity",
    "none",
    "local",
    "radio",
)
_ONBOARD = ("local", "radio")
_GAIN = 5.0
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
    barriers: Sequence[Barrier] = (),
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
    if s.line_of_sight and name in ("paper", "connectivity"):
        raise ValueError(f"line_of_sight: the {name!r} shield knows links by their length alone")
    for key in ("room_to_stop", "radii", "downwash", "movers", "random_movers"):
        if getattr(s, key) and name == "paper":
            raise ValueError(f"{key}: the 'paper' shield has no such rows")
    if name not in _ONBOARD and (rounds is not None or lease is not None):
        raise ValueError(f"the {name!r} shield takes no rounds or lease")
    if name == "radio" and rounds is not None:
        raise ValueError("the 'radio' shield takes no rounds")
    if name in ("paper", "none"):
        if barriers or disturbance or gain is not None or margin is not None:
            raise ValueError(f"the {name!r} shield takes no gain, margin, barriers or disturbance")
        plain = PaperShield(s, solver) if name == "paper" else NoShield(s)
        plain._made_as = name
        return plain

    gain = min(math.inf if name in _ONBOARD else _GAIN, 1 / s.dt) if gain is None else gain
    margin = MARGIN if margin is None else margin
    bound = s.disturbance if disturbance is None else disturbance
    if not 0 < gain <= 1 / s.dt * (1 + 1e-12):
        raise ValueError(f"gain must be above 0 and at most 1 / dt = {1 / s.dt:g}, got {gain}")
    if not 1e-6 <= margin < (s.tightened.comm_range - s.tightened.robot_distance) / 2:
        raise ValueError(f"margin must be at least 1e-6 m and leave room to move, got {margin}")
    if not 0 <= bound < math.inf:
        raise ValueError(f"disturbance must be finite and at least 0, got {bound}")
    s = s.model_copy(update={"disturbance": max(bound, s.disturbance)})
    if name in _ONBOARD and (bound or barriers or solver != "auto"):
        what = "disturbance" if bound else "extra barriers" if barriers else "other solver"
        raise ValueError(f"the {name!r} shield takes no {what}; use 'certified' or 'minimal'")
    if barriers:
        check_gradients(barriers, _sample_points(s))

    def make(tightened: Scenario) -> Shield:
        if name == "local":
            exchanges = ROUNDS if rounds is None else rounds
            return LocalShield(tightened, gain, margin, exchanges, lease)
        if name == "radio":
            return RadioShield(tightened, gain, margin, lease)
        if not tightened.room_to_stop:
            return _QP_SHIELDS[name](tightened, gain, margin, solver, barriers)
        # The first pass has slowed the robots by the gain already.
        strict = _QP_SHIELDS[name](tightened, 1 / s.dt, margin, solver, barriers)
        return PushingShield(make(tightened.model_copy(update={"room_to_stop": False})), strict)

    shield = TubeShield(s, bound, make) if bound else make(s)
    shield._bound = bound
    named = [getattr(x, "__qualname__", type(x).__name__) for x in barriers]
    shield._made_as = repr((name, gain, margin, bound, rounds, lease, named, s.tightened))
    return shield


def shield_for(shield: str | Shield, scenario: Scenario) -> Shield:
    """Return the named shield, or a private copy of a given one that fits the scenario."""
    if not isinstance(shield, Shield):
        named = make_shield(shield, scenario)
        named._remake = partial(shield_for, shield)
        return named
    for key, fits in _FITS.items():
        if not fits(getattr(shield.scenario, key), getattr(scenario, key)):
            raise ValueError(
                f"the shield was made for {key} = {getattr(shield.scenario, key)}, "
                f"but the environment has {getattr(scenario, key)}"
            )
    if shield._bound is not None and shield._bound < scenario.disturbance:
        warnings.warn(
            f"the shield was made for a disturbance of {shield._bound:g}, but the environment has "
            f"{scenario.disturbance:g}, so nothing is guaranteed",
            stacklevel=3,
        )
    own = copy.deepcopy(shield)
    own._serve(scenario)
    own._remake = partial(shield_for, copy.deepcopy(shield))
    return own


def _sample_points(s: Scenario) -> Floats:
    if s.positions:
        return np.array(s.positions)
    low, high = start_region(s)
    return np.random.default_rng(0).uniform(low, high, (s.robots, s.dimensions))
