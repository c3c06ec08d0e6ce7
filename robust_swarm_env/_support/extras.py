"""Import what only an extra installs."""

import importlib
import sys
from typing import Any

from .quiet import quietly


def optional_module(name: str, advice: str) -> Any:
    """Import a module, or say in one line how to get it."""
    try:
        # IR-SIM reports the drawing backends that it tries.
        with quietly(prints=name not in sys.modules):
            return importlib.import_module(name)
    except ImportError as error:
        raise ValueError(f"this needs {error.name or name}: {advice}") from None
