"""Compile with private parts of Numba, which give us our cache, Ctrl-C and quicker compiling.

``jit`` uses these only where ``require_expected_parts`` passes.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .cache import DiskCache
from .interrupts import guarded
from .linking import LinkOnly

# "contract" allows fused multiply-add, and keeps the meaning of NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# What Numba hands back without running Python code.
_PLAIN = (numba.types.NoneType, numba.types.Number, numba.types.Boolean)
_NEWEST_TESTED = (0, 68)
_PARTS = {
    JITCodeLibrary: (
        "_optimize_final_module",
        "_finalize_final_module",
        "_finalize_dynamic_globals",
    ),
    CompileResult: ("_reduce", "_rebuild"),
    CPUDispatcher: ("_numba_type_", "nopython_signatures"),
}


def callee(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only compiled code calls."""
    options |= {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": LinkOnly}
    return numba.njit(**options)(function)


class _Kernel(CPUDispatcher):
    """Numba's dispatcher, with our cache and with Ctrl-C intact."""

    returns_objects = True
    callee: Any
    _cache: DiskCache

    @property
    def _numba_type_(self) -> Any:
        """Compiled code calls the same function in a form that needs no machine code of its own."""
        return self.callee._numba_type_

    def compile(self, sig: Any) -> Any:
        compiled = guarded(self._compile_quietly, sig, abort=True)
        kinds = [signature.return_type for signature in self.nopython_signatures]
        self.returns_objects = not all(isinstance(kind, _PLAIN) for kind in kinds)
        return compiled

    def _compile_quietly(self, sig: Any) -> Any:
        with global_compiler_lock, self._cache.claimed(sig), warnings.catch_warnings():
            # A record that extends another is passed for it, as we intend.
            warnings.filterwarnings("ignore", "Record.* considered a subtype")
            return super().compile(sig)

    def __call__(self, *arguments: Any) -> Any:
        call: Any = CPUDispatcher.__call__
        if not self.returns_objects:
            return call(self, *arguments)
        if not self.overloads:
            # Compiling takes long, and must stay open to Ctrl-C.
            self.compile(tuple(map(numba.typeof, arguments)))
        return guarded(call, self, *arguments)


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher: Any = _Kernel
    own = {**options, **_OPTIONS, "nopython": True, "nogil": True}
    compiled = dispatcher(function, targetoptions=own)
    compiled._cache = DiskCache(compiled)
    compiled.callee = callee(function, **options)
    return compiled


def require_expected_parts() -> None:
    """Raise if Numba lacks a part. A version that is newer than our tests must compile once."""
    for owner, names in _PARTS.items():
        for name in names:
            getattr(owner, name)
    version = tuple(map(int, numba.__version__.split(".")[:2]))
    if version > _NEWEST_TESTED and cached_kernel(_calls_another)(1) != 2:
        raise RuntimeError("a trial function gave a wrong answer")


def _add_one(x: int) -> int:
    return x + 1


_called = callee(_add_one, _nrt=False, forceinline=True)


def _calls_another(x: int) -> int:
    return int(_called(x))
