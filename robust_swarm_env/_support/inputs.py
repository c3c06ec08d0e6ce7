"""Check the arrays that users hand over."""

from typing import Any

import numpy as np

from .types import Floats

# On more numbers than this, BLAS wakes threads that then spin on the cores that the worlds need.
_ONE_THREAD = 8192


def finite_array(value: Any, shape: tuple[int, ...], name: str, largest: float = 1e300) -> Floats:
    """Return a float64 copy of ``value``, or raise a ValueError that names what is wrong."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be numbers of shape {shape}, got {value!r:.60}")
    if given.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {given.shape}")
    array = given.astype(float, order="C")
    # One product settles the usual case, in a third of the time.
    settled = array.size <= _ONE_THREAD and np.vdot(array, array) <= largest
    if not settled and not np.abs(array).max() <= largest:
        where = np.argwhere(~(np.abs(array) <= largest))[0].tolist()
        bad = "NaN" if np.isnan(array[*where]) else array[*where]
        raise ValueError(f"{name} must be finite and of a usable size, got {bad} at index {where}")
    return array
