"""Silence a library for a moment, without harm to the user's other threads."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout

# Two threads that each save and restore the process's settings could leave them changed for good.
_LOCK = threading.RLock()


@contextmanager
def quietly(prints: bool = False) -> Iterator[None]:
    """Ignore warnings and, with ``prints``, what is printed."""
    hidden = redirect_stdout(io.StringIO()) if prints else nullcontext()
    with _LOCK, warnings.catch_warnings(action="ignore"), hidden:
        yield
