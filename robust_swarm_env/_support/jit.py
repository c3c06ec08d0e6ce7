"""Compile hot loops with Numba, cache them on disk, and share a batch among threads."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from .cache import DiskCache
from .interrupts import guarded
from .linking import LinkOnly

F = TypeVar("F", bound=Callable[..., Any])

_config: Any = numba.config
# "contract" allows fused multiply-add, and keeps the meaning of NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# Without Numba's runtime there is no reference counting, which would take most of the time.
_HELPER: dict[str, Any] = {"_nrt": False}
# What Numba hands back without running Python code.
_PLAIN = (numba.types.NoneType, numba.types.Number, numba.types.Boolean)
# A shield takes several times as long for a world as the other kernels do.
SHIELD_GRAIN = 8


def _callee(function: F, **options: Any) -> F:
    """Compile a function that only compiled code calls."""
    options |= {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": LinkOnly}
    return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It must not make or return an array."""
    return _callee(function, **_HELPER, forceinline=True)


def helper(function: F) -> F:
    """As ``inline``, for a function too large to be copied into each place that calls it."""
    return _callee(function, **_HELPER)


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


def kernel(function: F, **options: Any) -> F:
    """Compile a function on first use, and keep the machine code for later processes."""
    if _config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    dispatcher: Any = _Kernel
    own = {**options, **_OPTIONS, "nopython": True, "nogil": True}
    compiled = dispatcher(function, targetoptions=own)
    compiled._cache = DiskCache(compiled)
    compiled.callee = _callee(function, **options)
    return cast(F, compiled)


def lean_kernel(function: F) -> F:
    """As ``helper``, for a function that Python calls too."""
    return kernel(function, _nrt=False)


def entry(function: F) -> F:
    """As ``kernel``, for one that only Python calls, at every step, with named tuples.

    Numba takes a microsecond to recognise each of those. So they cross its border as plain tuples,
    and get their names back behind it, from the function's annotations. It must return no array.
    """
    if _config.DISABLE_JIT:
        return kernel(function)
    kinds = {name: kind for name, kind in get_type_hints(function).items() if name != "return"}
    space: dict[str, Any] = {"__name__": function.__module__, "borrowed": _borrowed}
    space["body"] = _callee(function)
    named, plain = zip(*(_forms(name, kind, space) for name, kind in kinds.items()), strict=True)
    head = f"def {function.__name__}({', '.join(kinds)}): return"
    exec(f"{head} body({', '.join(named)})", space)
    outside = {"inside": kernel(cast(F, space.pop(function.__name__)))}
    exec(f"{head} inside({', '.join(plain)})", outside)
    return outside[function.__name__]


@intrinsic
def _borrowed(_: Any, kind: Any) -> Any:
    """Spare an array all counting of references. Python holds it until the call is over."""

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> Any:
        if not isinstance(kind, numba.types.Array):
            context.nrt.incref(builder, kind, arguments[0])
            return arguments[0]
        array = context.make_array(kind)(context, builder, arguments[0])
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()

    return kind(kind), build


def _forms(value: str, kind: Any, space: dict[str, Any]) -> tuple[str, str]:
    """Write the expressions that give a value its names, and that take them off."""
    if not hasattr(kind, "_fields"):
        return f"borrowed({value})", value
    name = f"record_{len(space)}"
    members = get_type_hints(kind).values()
    space[name] = kind
    forms = [_forms(f"{value}[{k}]", member, space) for k, member in enumerate(members)]
    is_nested = any(hasattr(member, "_fields") for member in members)
    named, plain = (", ".join(column) for column in zip(*forms, strict=True))
    return f"{name}({named})", f"({plain},)" if is_nested else f"{value}[:]"


def interpreted(function: F) -> F:
    """Return the Python function behind a compiled one."""
    return cast(F, getattr(function, "py_func", function))


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Return this process's threads; a forked child needs its own."""
    return ThreadPoolExecutor(_config.NUMBA_NUM_THREADS)


def over_worlds(
    function: Callable[..., None], worlds: int, *arguments: Any, grain: int = 32
) -> None:
    """Call ``function(first, last, *arguments)`` on slices that cover ``range(worlds)``.

    Below ``grain`` worlds a thread, handing work over costs more than it saves.
    """
    threads = min(_config.NUMBA_NUM_THREADS, worlds // grain)
    if threads < 2:
        function(0, worlds, *arguments)
        return
    # Each thread takes the next slice that is left, so a slow one holds no other up.
    count = threads * min(max(worlds // (4 * grain * threads), 1), 8)
    slices = [(worlds * k // count, worlds * (k + 1) // count) for k in range(count)]
    left = iter(slices)

    def work() -> None:
        for first, last in left:
            function(first, last, *arguments)

    others = [_pool(os.getpid()).submit(work) for _ in range(1, threads)]
    try:
        work()
    finally:
        # After Ctrl-C, no thread may go on writing.
        slices.clear()
        others = [other for other in others if not other.cancel()]
        wait(others)
    for other in others:
        other.result()
