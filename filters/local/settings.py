"""The numbers of the local shield, and what it refuses."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import brief
from robust_swarm_env.filters.onboard.parents import SPARE_REQUESTS, ParentRules, require_parents
from robust_swarm_env.filters.onboard.timing import FOREVER, lease_steps
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.network.links import LinkRule, true_rule
from robust_swarm_env.scenario.model import Scenario

from .beacon import MOST_REQUESTS

NO_DELAY = "message_delay: the 'local' shield steps in unison; use 'radio'"
ROUNDS = 1
MOST_ROUNDS = 100
# A robot waits this many seconds for the answer to a request.
_PATIENCE = 1.0


class Settings(NamedTuple):
    limits: Limits
    parents: ParentRules
    lease: int  # in steps
    true_rule: LinkRule  # of the links, with no allowance for the tracking error
    has_followers: bool


def settings_of(scenario: Scenario, limits: Limits, lease: float | None) -> Settings:
    """Collect the protocol's numbers, or refuse what the local shield cannot honour."""
    s = scenario
    require_parents(s)
    steps = lease_steps(s, lease)
    if s.message_delay:
        raise ValueError(NO_DELAY)
    needed = limits.bodies.widest + limits.margin + 2 * limits.reach * (s.dt + limits.lead)
    if limits.comm_range <= needed:
        raise ValueError(
            f"comm_range: a robot that is not yet sensed could reach another before it brakes; the "
            f"'local' shield needs a range above {needed + 2 * s.tracking_error:.3g} m"
        )
    if s.leaders < s.robots and s.robustness > MOST_REQUESTS - SPARE_REQUESTS:
        raise ValueError(
            f"robustness: a beacon has room for r up to {MOST_REQUESTS - SPARE_REQUESTS}"
        )
    patience = max(math.ceil(_PATIENCE / s.dt), 4)
    rules = ParentRules(s.leaders, s.robustness, s.max_malicious, limits.comm_range, patience)
    return Settings(limits, rules, steps, true_rule(s), s.leaders < s.robots)


def warn_of_loss(scenario: Scenario, lease: int) -> None:
    """Warn where lost messages alone would often outlast a lease of this many steps."""
    s = scenario
    if s.leaders < s.robots and lease < FOREVER and s.message_loss**lease > 1e-6:
        warnings.warn(
            f"lease: at a message_loss of {s.message_loss:g}, honest robots will at times go "
            f"unheard for its {lease} steps and be dropped; lengthen it",
            SwarmWarning,
            stacklevel=1,
        )


def checked_rounds(rounds: int) -> int:
    if not (isinstance(rounds, int | np.integer) and 0 <= rounds <= MOST_ROUNDS):
        raise ValueError(
            f"rounds must be a whole number from 0 to {MOST_ROUNDS}, got {brief(rounds)}"
        )
    return int(rounds)
