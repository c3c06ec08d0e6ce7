"""Store the value of a component's setting in TOML or JSON, so that it comes back the same.

What those formats lack is a table with one marked key, such as ``{"$tuple" = [1, 2]}``.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

_READERS: dict[str, Callable[[Any], Any]] = {
    "$none": lambda _: None,
    "$float": float,
    "$tuple": tuple,
    "$set": set,
    "$path": Path,
    "$pairs": dict,
    "$array": lambda parts: np.array(parts[2], parts[0]).reshape(parts[1]),
}


class Part(dict[Any, Any]):
    """The table that a dotted key makes within a setting. It adds to the one that is there."""


def encoded(value: Any) -> Any:
    """Return a value as a file holds it. Raise a TypeError for one that no file can hold."""
    if isinstance(value, np.generic):
        return encoded(value.item())
    if value is None:
        return {"$none": True}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, str | int | float | datetime.date | datetime.time):
        return value
    if isinstance(value, PurePath):
        return {"$path": str(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"$array": [value.dtype.name, list(value.shape), encoded(value.ravel().tolist())]}
    if type(value) is list:
        return [encoded(item) for item in value]
    if type(value) is tuple:
        return {"$tuple": encoded(list(value))}
    if type(value) is set:
        return {"$set": encoded(sorted(value, key=repr))}
    if not isinstance(value, Mapping):
        raise TypeError(f"a file cannot hold a {type(value).__name__}")
    if all(isinstance(key, str) for key in value):
        return {key: encoded(item) for key, item in value.items()}
    return {"$pairs": [[encoded(key), encoded(item)] for key, item in value.items()]}


def decoded(value: Any) -> Any:
    """Undo ``encoded``. Lists, dicts and arrays are copied, and other objects are shared."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray | set):
        return value.copy()
    if type(value) in (list, tuple):
        return type(value)(decoded(item) for item in value)
    if type(value) not in (dict, Part):
        return value
    table = {key: decoded(item) for key, item in value.items()}
    if not _is_marked(table):
        return table
    ((mark, content),) = table.items()
    try:
        return _READERS[mark](content)
    except (TypeError, ValueError, LookupError):
        raise ValueError(f"{mark}: cannot be made of {content!r:.60}") from None


def _is_marked(value: Any) -> bool:
    return isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _READERS


def has_marks(stored: Any) -> bool:
    """Return whether an encoded value needs a reader that knows the marks."""
    if isinstance(stored, dict):
        return _is_marked(stored) or any(map(has_marks, stored.values()))
    return isinstance(stored, list) and any(map(has_marks, stored))


def is_same(first: Any, second: Any) -> bool:
    """Compare two values. A list, a tuple and an array with the same entries are the same."""
    first, second = (x.tolist() if isinstance(x, np.ndarray) else x for x in (first, second))
    if isinstance(first, Mapping) != isinstance(second, Mapping):
        return False
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(is_same(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(is_same, first, second))
    if isinstance(first, float) and isinstance(second, float) and math.isnan(first):
        return math.isnan(second)
    return first is second or (first == second) is True
