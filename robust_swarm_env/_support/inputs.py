"""Check the arrays that users hand over."""

import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from .schema import brief
from .types import Array, Floats

# On more numbers than this, BLAS wakes threads that then spin on the cores that the worlds need.
_ONE_THREAD = 8192


def finite_array(value: Any, shape: tuple[int, ...], name: str, largest: float = 1e300) -> Floats:
    """Return a float64 copy of ``value``, or raise a ValueError that names what is wrong."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be numbers of shape {shape}, got {brief(value)}")
    if given.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {given.shape}")
    array = given.astype(float, order="C")
    # One product settles the usual case, in a third of the time.
    settled = array.size <= _ONE_THREAD and np.vdot(array, array) <= largest
    if not settled and not np.abs(array).max(initial=0) <= largest:
        where = np.argwhere(~(np.abs(array) <= largest))[0].tolist()
        bad = "NaN" if np.isnan(array[*where]) else array[*where]
        raise ValueError(f"{name} must be finite and of a usable size, got {bad} at index {where}")
    return array


def measured_array(value: Any, shape: tuple[int, ...], names: Sequence[str] = ()) -> Floats:
    """Return measured points, (d,) or (robots, d), with a row of NaN for each that is missing.

    Missing is None, empty, masked, or anything but finite. A dict may give rows by name or index.
    """
    if isinstance(value, Mapping) and names:
        if extra := set(value) - {*names, *range(len(names))}:
            raise ValueError(f"measured: there is no robot {brief(extra.pop())}")
        value = [value.get(name, value.get(i)) for i, name in enumerate(names)]
    try:
        if _is_nothing(value):
            return np.full(shape, np.nan)
        if len(shape) > 1:
            rows = value.to_numpy() if hasattr(value, "to_numpy") else value
            found = np.array([measured_array(row, shape[1:]) for row in rows])
        else:
            found = np.array([np.nan if _is_nothing(x) else x for x in value], float)
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.shape != shape:
        raise ValueError(f"measured must have shape {shape}, with None or NaN where missing")
    return np.where((np.abs(found) < 1e150).all(axis=-1, keepdims=True), found, np.nan)


def _is_nothing(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return not math.isfinite(value)
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return True
    if getattr(value, "shape", None) == ():
        return not math.isfinite(value)
    return isinstance(value, Sized) and not isinstance(value, str) and len(value) == 0


def read_only(array: Array) -> Array:
    """Return a view of an array through which nothing can be written."""
    view = array.view()
    view.flags.writeable = False
    return view


def is_built_in(function_or_class: Any) -> bool:
    """Return whether this is our own code, whose arguments and answers need no guard."""
    return str(getattr(function_or_class, "__module__", "")).startswith("robust_swarm_env.")


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    """Return an integer, NumPy's too, as Python's own. Refuse all else, and any out of range."""
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        expected = f"an integer of at least {least}, and at most {most:,}"
        raise ValueError(f"{name} must be {expected}, got {brief(value)}")
    return int(value)


def shaped(value: Any, shape: tuple[int | None, ...], name: str) -> Floats:
    """Return floats that a kernel may read, finite or not. An axis of None may have any length."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be numbers of shape {shape}, got {brief(value)}")
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not fits:
        wanted = str(shape).replace("None", "any")
        raise ValueError(f"{name} must have shape {wanted}, got {array.shape}")
    is_ready = array.dtype == float and array.flags.c_contiguous and array.flags.writeable
    return array if is_ready else np.array(array, float, order="C")
