"""Keep linear algebra on one thread. Its rounding depends on how the work is shared out."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# BLAS has one setting for the process: the first thread in changes it, and the last out restores.
_LOCK, _LIMIT = threading.Lock(), ExitStack()
_inside = 0


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run NumPy's products on one thread."""
    global _inside
    with _LOCK:
        if not _inside:
            _LIMIT.enter_context(_blas().limit(limits=1))
        _inside += 1
    try:
        yield
    finally:
        with _LOCK:
            _inside -= 1
            if not _inside:
                _LIMIT.close()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run NumPy's products on one thread, and torch's if it is loaded."""
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
