"""Compile hot loops with Numba, cache them on disk, and share a batch among threads."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])

_config: Any = numba.config
# "contract" allows fused multiply-add, and keeps the meaning of NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# Below this many worlds a thread, handing work over costs more than it saves.
_WORLDS_PER_THREAD = 32


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It must not make or return an array."""
    # Without Numba's runtime there is no reference counting, which would take most of the time.
    options: dict[str, Any] = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
    """Compile a function on first use, and keep the machine code for later processes."""
    root, previous = _cache_root(), _config.CACHE_DIR
    if root:
        _config.CACHE_DIR = str(root / _fingerprint(function.__module__))
    try:
        return cast(F, numba.njit(**_OPTIONS, cache=root is not None, nogil=True)(function))
    finally:
        _config.CACHE_DIR = previous


@cache
def _cache_root() -> Path | None:
    """Return a writable folder for compiled code, or None to compile in memory."""
    root = Path(_config.CACHE_DIR or platformdirs.user_cache_dir()) / "robust-swarm-env"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@cache
def _fingerprint(name: str) -> str:
    """Hash a module with those whose kernels it calls.

    Numba watches only a kernel's own file, so it would keep an outdated callee.
    """
    module = sys.modules[name]
    callees = {
        value.py_func.__module__
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    for callee in sorted(callees - {name}):
        digest.update(_fingerprint(callee).encode())
    return digest.hexdigest()[:16]


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return this process's threads; a forked child needs its own."""
    return ThreadPoolExecutor(_config.NUMBA_NUM_THREADS)


def over_worlds(function: Callable[..., None], worlds: int, *arguments: Any) -> None:
    """Call ``function(first, last, *arguments)`` on slices that cover ``range(worlds)``."""
    if worlds < 2 * _WORLDS_PER_THREAD:
        function(0, worlds, *arguments)
        return
    threads = min(_config.NUMBA_NUM_THREADS, worlds // _WORLDS_PER_THREAD)
    edges = [worlds * i // threads for i in range(threads + 1)]
    others = [
        _pool(os.getpid()).submit(function, edges[i], edges[i + 1], *arguments)
        for i in range(1, threads)
    ]
    function(0, edges[1], *arguments)
    for other in others:
        other.result()
