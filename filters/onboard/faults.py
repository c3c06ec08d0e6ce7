"""How the simulator's radio fails, and how its liars lie, for any shield on the robots."""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline
from robust_swarm_env._support.types import Bools
from robust_swarm_env.network.radio import chance
from robust_swarm_env.scenario.model import Scenario

from .parents import STAMPS_A_STEP

_NEVER = 2**62
# The liars' draw, apart from those of the rounds.
_LIE = 1023


class Faults(NamedTuple):
    loss: float
    is_non_cooperative: Bools  # by robot
    silent_from: int  # the step from which liars send nothing


def faults_of(scenario: Scenario) -> Faults:
    s = scenario
    silent_from = s.hostile_step if s.hostile_motion == "stop" else _NEVER
    return Faults(s.message_loss, np.isin(np.arange(s.robots), s.non_cooperative), silent_from)


@inline
def false_stamp(seed: int, clock: int, liar: int) -> int:
    """Return a stamp that offers a liar as everyone's parent, or holds its children back."""
    return int(STAMPS_A_STEP * clock + 4000 * (chance(seed, clock // 8, _LIE, liar, liar) - 0.2))
