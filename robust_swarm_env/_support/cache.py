"""Keep compiled code on disk, so that a damaged or outdated entry costs only a recompile.

Numba's own cache watches a kernel's file alone, though it compiles in the callees and constants of
other files, and it trusts what it reads. Here an entry is named by a hash of all that went into it,
and begins with a checksum. Entries that were long unused make way for new ones.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from .files import cache_folder
from .waiting import waiting

_numba: Any = numba
_CHECKSUM_BYTES = 32
# It rises when the same code is compiled in another way.
_LAYOUT = 2
_MOST_BYTES = 300_000_000
_MOST_DAYS = 30
# The seconds for which a process waits for another to compile an entry.
_PATIENCE = 90


class DiskCache(NullCache):
    """The entries of one kernel, behind the interface of Numba's caches."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @contextmanager
    def claimed(self, sig: Any) -> Iterator[None]:
        """If an entry is missing, let one process compile it while the others wait."""
        with ExitStack() as stack:
            file = None
            with suppress(OSError):
                file = self._file(sig, self._kernel.targetctx.codegen())
            if file is None:
                stack.enter_context(waiting.compiling())
            elif not os.path.exists(file):
                stack.enter_context(waiting.compiling())
                # With no lock, or after the time limit, each compiles for itself.
                with suppress(OSError, NotImplementedError):
                    from filelock import FileLock

                    file.parent.mkdir(parents=True, exist_ok=True)
                    lock = file.with_suffix(".lock")
                    try:
                        stack.enter_context(FileLock(lock, 0))
                    except TimeoutError:
                        waiting.meanwhile()
                        stack.enter_context(FileLock(lock, _PATIENCE))
                    stack.callback(_remove, lock)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            file = self._file(sig, target_context.codegen())
            stored = file.read_bytes()
            with suppress(OSError):
                # The time of its last use decides when it is pruned.
                os.utime(file)
            checksum = stored[:_CHECKSUM_BYTES]
            payload = stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() != checksum:
                return None
            result: Any = CompileResult
            return result._rebuild(target_context, *pickle.loads(payload))
        except Exception:
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        write: Any = dumps
        payload = write(cres._reduce())
        # With a full or read-only disk, each process compiles anew.
        with suppress(OSError):
            file = self._file(sig, cres.codegen)
            file.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=file.parent) as folder:
                scratch = Path(folder) / file.name
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(scratch, file)
            _prune(file.parent)

    def _file(self, signature: Any, codegen: Any) -> Path:
        tools = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple())
        settings = (_numba.config.BOUNDSCHECK, repr(_numba.config.OPT), _LAYOUT)
        types = [_layout(kind) for kind in getattr(signature, "args", signature)]
        key = _hash((fingerprint(self._kernel), types, tools, settings))
        root = Path(_numba.config.CACHE_DIR or cache_folder())
        return root / "robust-swarm-env" / f"{self._kernel.py_func.__name__}-{key}.nbc"


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()


@cache
def _prune(folder: Path) -> None:
    """Keep the entries that were used last, within the limits. Once a process is enough."""
    entries = sorted(
        ((file.stat(), file) for file in folder.glob("*.nbc")), key=lambda x: -x[0].st_mtime
    )
    total = 0
    oldest = time.time() - _MOST_DAYS * 24 * 3600
    for status, file in entries:
        total += status.st_size
        if total > _MOST_BYTES or status.st_mtime < oldest:
            file.unlink(missing_ok=True)


@cache
def fingerprint(compiled: Any) -> str:
    """Hash a compiled function's code and options, and every global that it reads."""
    function = compiled.py_func
    options = compiled.targetoptions
    codes = list(_nested(function.__code__))
    space = function.__globals__
    read = [(name, space[name]) for code in codes for name in code.co_names if name in space]
    # A function of ours may also be reached through its module.
    names = [name for code in codes for name in code.co_names]
    for module in [value for _, value in read if isinstance(value, ModuleType)]:
        if module.__name__.startswith("robust_swarm_env"):
            read += [(name, vars(module)[name]) for name in names if name in vars(module)]
    return _hash(
        (
            (function.__module__, function.__qualname__, function.__defaults__),
            sorted(options.items(), key=str),
            [(c.co_code, c.co_names, [*map(_describe, c.co_consts)]) for c in codes],
            [(name, _describe(value)) for name, value in read],
        )
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _describe(value: Any) -> Any:
    if hasattr(value, "py_func"):
        return fingerprint(value)
    if hasattr(value, "_defn"):
        # An intrinsic is the code that generates it.
        codes = _nested(value._defn.__code__)
        return [(c.co_code, c.co_names, [*map(_describe, c.co_consts)]) for c in codes]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", ())
    if isinstance(value, ModuleType | CodeType):
        return getattr(value, "__name__", "")
    return repr(value)


def _layout(kind: Any) -> Any:
    """Describe a Numba type. Its own name leaves out the fields of a named tuple."""
    members = [_layout(member) for member in getattr(kind, "types", ())]
    return str(kind), _describe(getattr(kind, "instance_class", None)), members


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]
