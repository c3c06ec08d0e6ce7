"""The formats of scenario files."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env._support.values import encoded, has_marks, is_same

from .components import (
    BUILT_IN,
    split,
)

# Format 2 adds barriers and components with settings. Format 3 adds the values that TOML lacks, a
# list of attacks, and these keys, which are written only where they differ from their defaults.
NEWER_KEYS = {"channel": "none", "message_size": 0, "message_slots": 8}
WITH_TABLES = 2
NEWEST_FORMAT = 3
# A stored scenario begins so if it could not hold all the settings of a component.
ONLY_NAMED = "# Only named here: "


def format_of(keys: Mapping[str, Any]) -> int:
    """Return the oldest format that holds these keys."""
    has_newer_key = any(not is_same(keys.get(key, x), x) for key, x in NEWER_KEYS.items())
    if has_newer_key or isinstance(keys.get("attack"), list):
        return NEWEST_FORMAT
    barriers = as_list(keys.get("barriers"))
    components = [*barriers, *(keys.get(key) for key in BUILT_IN)]
    settings = [split(component)[1] for component in components]
    with suppress(TypeError):
        if has_marks(encoded(settings)):
            return NEWEST_FORMAT
    return WITH_TABLES if barriers or any(settings) else FORMAT


def only_named(path: Path) -> list[str]:
    """Return the components of a stored scenario whose settings it could not hold."""
    if not os.path.isfile(path):
        return []
    lines = path.read_bytes().decode(errors="replace").splitlines()
    return [
        line.removeprefix(ONLY_NAMED).split()[0] for line in lines if line.startswith(ONLY_NAMED)
    ]


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []
