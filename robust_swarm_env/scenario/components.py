"""Find the components that a scenario names."""

import importlib
import sys
from typing import Any

from .errors import ScenarioError
from .model import Scenario


def import_named(path: str, key: str) -> Any:
    """Import the object that ``module:name`` stands for."""
    module, _, name = path.partition(":")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise ScenarioError(f"{key}: cannot import {path!r}: {error}{_remedy(module)}") from None


def _remedy(module: str) -> str:
    if module == "__main__":
        return "; it was defined in a script, so move it to a file of its own"
    if module.endswith(".py"):
        return "; leave out .py"
    return "" if module in sys.modules else "; run from its folder, or add that to PYTHONPATH"


def with_own_objects(scenario: Scenario) -> Scenario:
    """Import a task or an attack that is given by name, for a worker that could not."""
    named = {key: getattr(scenario, key) for key in ("task", "attack")}
    found = {k: import_named(v, k) for k, v in named.items() if isinstance(v, str) and ":" in v}
    return scenario.model_copy(update=found)
