"""Check what a user's shield answers, and fill in what it leaves out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.shielding import CORRECTED, PASSED, BatchResult, Status
from robust_swarm_env.world.dynamics import limit_control

_ROUNDING = 1e-9


def checked_answer(
    answer: Any, scenario: Scenario, v: Floats, desired: Floats, source: str
) -> BatchResult:
    """Return a whole result, or raise a ValueError that blames ``source``."""
    if not isinstance(answer, BatchResult):
        control = finite_array(answer, desired.shape, f"the control from {source}")
        return _result_of(control, scenario, v, desired)
    violation = np.zeros((len(v), 0))
    if np.size(answer.row_violation):
        violation = finite_array(answer.row_violation, v.shape[:2], f"row_violation from {source}")
    return BatchResult(
        finite_array(answer.control, v.shape, f"the control from {source}"),
        finite_array(answer.correction, v.shape, f"the correction from {source}"),
        _checked_status(answer.status, len(v), source),
        _checked_barriers(answer.barriers, len(v), source),
        violation,
    )


def _result_of(control: Floats, scenario: Scenario, v: Floats, desired: Floats) -> BatchResult:
    correction = control - desired
    if scenario.saturate:
        # Only what gets through the actuator is an intervention.
        correction = limit_control(scenario, v, control) - limit_control(scenario, v, desired)
    is_changed = np.abs(correction).max(axis=(1, 2)) > _ROUNDING
    status = np.where(is_changed, CORRECTED, PASSED)
    return BatchResult(control, correction, status, {}, np.zeros((len(v), 0)))


def _checked_status(given: Any, worlds: int, source: str) -> Ints:
    """Take each world's status by its name, or by its place in ``list(Status)``."""
    codes: dict[Any, int] = {status.value: code for code, status in enumerate(Status)}
    codes |= {code: code for code in range(len(Status))}
    statuses = np.asarray(given, object)
    if statuses.shape != (worlds,) or any(status not in codes for status in statuses):
        raise ValueError(f"{source} must give a Status for each world, got {brief(given)}")
    return np.array([codes[status] for status in statuses])


def _checked_barriers(given: Any, worlds: int, source: str) -> dict[str, Floats]:
    if not isinstance(given, Mapping) or any(np.shape(x)[:1] != (worlds,) for x in given.values()):
        raise ValueError(f"the barriers from {source} must be a dict of arrays, with a row a world")
    return {name: np.array(values, float) for name, values in given.items()}
