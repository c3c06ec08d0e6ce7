"""The numbers of the local shield, and what it refuses."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.scenario.model import Scenario

from .beacon import MOST_WANTS

# By default a lease lasts so many seconds, and at least so many steps.
_LEASE, _LEASE_STEPS = 3.0, 30
_FOREVER = 2**31
ROUNDS = 1
MOST_ROUNDS = 100
# A robot asks for this many parents beyond r, and waits this many seconds for an answer.
SPARE_WANTS = 2
_PATIENCE = 1.0


class Protocol(NamedTuple):
    """What the choice of parents needs to know. Times are in steps."""

    leaders: int
    robustness: int
    liars: int
    comm_range: float
    lease: int
    patience: int


def protocol_of(scenario: Scenario, limits: Limits, lease: float | None) -> Protocol:
    """Collect the protocol's numbers, or refuse what the local shield cannot honour."""
    s = scenario
    lease = max(_LEASE, _LEASE_STEPS * s.dt) if lease is None else lease
    if not (isinstance(lease, int | float | np.number) and lease >= 2 * s.dt):
        raise ValueError(f"lease must be at least two steps, {2 * s.dt:g} s, got {lease!r}")
    needed = limits.robot_distance + limits.margin + 2 * limits.reach * (s.dt + limits.lead)
    if limits.comm_range <= needed:
        raise ValueError(
            f"comm_range: a robot that is not yet sensed could reach another before it brakes; the "
            f"'local' shield needs a range above {needed + 2 * s.tracking_error:.3g} m"
        )
    if s.leaders < s.robots and s.robustness > MOST_WANTS - SPARE_WANTS:
        raise ValueError(f"robustness: a beacon has room for r up to {MOST_WANTS - SPARE_WANTS}")
    steps = math.ceil(min(lease / s.dt - 1e-9, _FOREVER)), max(math.ceil(_PATIENCE / s.dt), 4)
    return Protocol(s.leaders, s.robustness, s.max_malicious, limits.comm_range, *steps)


def warn_of_loss(scenario: Scenario, c: Protocol) -> None:
    """Warn where lost messages alone would often outlast the lease."""
    s = scenario
    if s.leaders < s.robots and c.lease < _FOREVER and s.message_loss**c.lease > 1e-6:
        warnings.warn(
            f"lease: at a message_loss of {s.message_loss:g}, honest robots will at times go "
            f"unheard for its {c.lease} steps and be dropped; lengthen it",
            stacklevel=1,
        )


def checked_rounds(rounds: int) -> int:
    if not (isinstance(rounds, int | np.integer) and 0 <= rounds <= MOST_ROUNDS):
        raise ValueError(f"rounds must be a whole number from 0 to {MOST_ROUNDS}, got {rounds}")
    return int(rounds)
