"""The one place where settings are merged: those of files, of the command line and of Python.

``merge`` lays one source over another, such as keywords over a file. ``gather`` joins the keys of
one source, in which no value may replace another without a word.

Our own keys have no letter case. The values in a component's table are the user's, and stay as
they were given.
"""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .errors import SwarmWarning
from .schema import Table, brief
from .values import Part, decoded, is_same

Keys = dict[str, Any]
KeyPath = tuple[str, ...]
# The keys of scenarios and recipes that hold a component, or a list of them.
COMPONENT_KEYS = frozenset(
    {"task", "attack", "consensus", "channel", "barriers", "shield", "validation_shield", "encoder"}
)


def folded(key: object) -> str:
    """Return the one spelling of a key."""
    return str(key).strip().lower().replace("-", "_")


def plain(value: Any) -> Any:
    """Turn arrays into lists and fold the case of keys, at every depth but within components."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Table):
        return plain(vars(value))
    if not isinstance(value, Mapping):
        return value
    table = {}
    for given, item in value.items():
        key = folded(given)
        if key in table:
            raise ValueError(f"{key}: given twice, in different spellings")
        table[key] = _component(item) if key in COMPONENT_KEYS else plain(item)
    return table


def _component(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_component(item) for item in given]
    if not isinstance(given, Mapping):
        return given
    return {
        "name" if folded(key) == "name" else str(key).strip(): _setting(value)
        for key, value in given.items()
    }


def _setting(value: Any) -> Any:
    if isinstance(value, Part):
        return Part({key: _setting(item) for key, item in value.items()})
    return decoded(value)


def has_name(component: Any) -> bool:
    """Return whether this names a component, and is not only settings for the one that is there."""
    return not isinstance(component, Mapping) or "name" in component


def merge(base: Keys, overrides: Keys) -> Keys:
    """Lay ``overrides`` over ``base``, table by table. A component's name starts a new table."""
    merged = dict(base)
    for key, value in overrides.items():
        old = merged.get(key)
        if key in COMPONENT_KEYS:
            merged[key] = value if has_name(value) or old is None else _with_settings(old, value)
        elif isinstance(value, dict) and isinstance(old, dict):
            merged[key] = merge(old, value)
        else:
            merged[key] = value
    return merged


def _with_settings(component: Any, settings: Keys) -> Keys:
    table = dict(component) if isinstance(component, Mapping) else {"name": component}
    for key, value in settings.items():
        known = spelling_in(key, [name for name in table if name == key or name not in settings])
        table[known] = _added(table.get(known), value)
    return table


def _added(old: Any, new: Any) -> Any:
    if not (isinstance(new, Part) and isinstance(old, dict)):
        return new
    return old | {key: _added(old.get(key), value) for key, value in new.items()}


def spelling_in(key: str, known: Collection[str]) -> str:
    """Return how ``known`` spells a key, or else the key itself."""
    if key in known:
        return key
    return next((name for name in known if folded(name) == folded(key)), key)


def path_of(key: str) -> KeyPath:
    """Split a dotted key. The part within a component keeps its spelling."""
    path: list[str] = []
    for part in key.split("."):
        is_ours = COMPONENT_KEYS.isdisjoint(path) or folded(part) == "name"
        path.append(folded(part) if is_ours else part.strip())
    return tuple(path)


def keywords(given: Mapping[str, Any]) -> Keys:
    """Return the keys that keywords give. They may be dotted, as on the command line."""
    if any("." in str(key) for key in given):
        return gather(given.items())
    keys: Keys = plain(given)
    return keys


def gather(pairs: Iterable[tuple[str, Any]], varied: Collection[str] = ()) -> Keys:
    """Join dotted keys and their values into tables, whatever their order.

    Of two values for one key, the later is used, with a warning. A key in ``varied`` labels
    results, so it is refused if another would replace its value.
    """
    kept: list[tuple[str, KeyPath, Any]] = []
    for key, value in pairs:
        path = path_of(key)
        # A component that is replaced takes its settings along.
        for earlier in [x for x in kept if x[1] == path and _is_whole(path, x[2], value)]:
            kept = [other for other in kept if other is not earlier]
            if not is_same(earlier[2], value):
                _warn_of_repeat(path, value)
        kept.append((key, path, value))
    leaves = [(*leaf, pair) for pair in kept for leaf in _leaves(*pair[1:])]
    labels = {pair[0]: pair for pair in kept if pair[0] in varied}

    keys: Keys = {}
    # A table goes in before the entries that dotted keys add to it.
    for path, value, _ in sorted(leaves, key=lambda leaf: len(leaf[0])):
        _put(keys, path, value)
    for path, value, pair in leaves:
        used = value_at(keys, path)
        if not _holds(used, value):
            if labels.get(pair[0]) is pair:
                raise ValueError(f"{pair[0]}: another key replaces its value by {brief(used)}")
            _warn_of_repeat(path, used)
    return _with_bare_names(keys)


def _is_whole(path: KeyPath, *values: Any) -> bool:
    """Return whether values for one key replace each other, and are no tables to be joined."""
    if not COMPONENT_KEYS.isdisjoint(path[:-1]):
        return True
    if path[-1] in COMPONENT_KEYS:
        return all(map(has_name, values))
    return not any(isinstance(value, Mapping) for value in values)


def _leaves(path: KeyPath, value: Any) -> Iterator[tuple[KeyPath, Any]]:
    """Yield each value that stands alone: a component's name, a setting, or one of our keys."""
    if not COMPONENT_KEYS.isdisjoint(path[:-1]):
        yield path, decoded(value)
    elif path[-1] in COMPONENT_KEYS:
        table = _component(value) if isinstance(value, Mapping) else {"name": _component(value)}
        yield from (((*path, key), item) for key, item in table.items())
    elif isinstance(value, Mapping) and value:
        for key, item in plain(value).items():
            yield from _leaves((*path, key), item)
    else:
        yield path, plain(value)


def _put(keys: Keys, path: KeyPath, value: Any) -> None:
    table = keys
    for depth, part in enumerate(path):
        is_in_setting = not COMPONENT_KEYS.isdisjoint(path[: max(depth - 1, 0)])
        key = part if is_in_setting else spelling_in(part, table)
        if depth == len(path) - 1:
            table[key] = value
            return
        inner = table.get(key)
        if isinstance(inner, dict):
            table[key] = type(inner)(inner)
        else:
            table[key] = {} if COMPONENT_KEYS.isdisjoint(path[:depth]) else Part()
        table = table[key]


def _holds(used: Any, given: Any) -> bool:
    """Return whether a value is in force. A table may have gained entries."""
    if isinstance(used, dict) and isinstance(given, dict):
        return all(key in used and _holds(used[key], given[key]) for key in given)
    return is_same(used, given)


def _with_bare_names(keys: Keys) -> Keys:
    for key, value in keys.items():
        if key in COMPONENT_KEYS:
            keys[key] = value["name"] if list(value) == ["name"] else value
        elif isinstance(value, dict):
            _with_bare_names(value)
    return keys


def value_at(keys: Any, path: KeyPath) -> Any:
    """Return the value at the end of a path of keys, or None."""
    for part in path:
        if not isinstance(keys, Mapping):
            return keys if part == "name" else None
        keys = keys.get(spelling_in(part, keys))
    return keys


def _warn_of_repeat(path: KeyPath, used: Any) -> None:
    warnings.warn(
        f"{'.'.join(path)}: is given twice; {brief(used)} is used", SwarmWarning, stacklevel=1
    )
