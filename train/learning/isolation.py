"""Keep a training apart from other processes, and from the rest of its own."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout

from robust_swarm_env._support.threads import one_thread

_GLOBALS = threading.RLock()


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    try:
        with FileLock(folder / ".lock", timeout=0):
            yield
    except Timeout:
        raise ValueError(f"another process is training in {folder}") from None


@contextmanager
def borrowed_globals() -> Iterator[None]:
    """Borrow the process's random generators, which SB3 reseeds, and torch's settings.

    Small networks gain nothing from threads, and results would depend on their number.
    """
    legacy: Any = np.random
    with _GLOBALS, torch.random.fork_rng([]), one_thread():
        states = random.getstate(), legacy.get_state()
        validates = torch.distributions.Distribution._validate_args  # noqa: SLF001
        torch.distributions.Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            torch.distributions.Distribution.set_default_validate_args(validates)
            random.setstate(states[0])
            legacy.set_state(states[1])
