"""Compile hot loops with Numba, cache them on disk, and share a batch among threads."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba.extending import intrinsic

from .errors import SwarmWarning

F = TypeVar("F", bound=Callable[..., Any])

_config: Any = numba.config
_STOCK_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Without Numba's runtime there is no reference counting, which would take most of the time.
_HELPER: dict[str, Any] = {"_nrt": False}
# A shield takes several times as long for a world as the other kernels do.
SHIELD_GRAIN = 8


def _private_parts() -> Any:
    """Return our use of Numba's private parts, or None if they are not as we expect."""
    try:
        from . import _dispatcher

        _dispatcher.require_expected_parts()
    except Exception as error:
        warnings.warn(
            f"Numba {numba.__version__} is not as this version expects ({error!r:.120}), so its "
            "stock compiler and cache are used. That is slower, and Ctrl-C may be lost in a step",
            SwarmWarning,
            stacklevel=1,
        )
        return None
    return _dispatcher


_private = _private_parts()


def _callee(function: F, **options: Any) -> F:
    """Compile a function that only compiled code calls."""
    if _private:
        return cast(F, _private.callee(function, **options))
    return cast(F, numba.njit(**_STOCK_OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It must not make or return an array."""
    return _callee(function, **_HELPER, forceinline=True)


def helper(function: F) -> F:
    """As ``inline``, for a function too large to be copied into each place that calls it."""
    return _callee(function, **_HELPER)


def kernel(function: F, **options: Any) -> F:
    """Compile a function on first use, and keep the machine code for later processes."""
    if _config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    if _private:
        return cast(F, _private.cached_kernel(function, **options))
    try:
        return cast(F, numba.njit(**_STOCK_OPTIONS, nogil=True, cache=True)(function))
    except RuntimeError:
        # No folder can hold the cache.
        return cast(F, numba.njit(**_STOCK_OPTIONS, nogil=True)(function))


def lean_kernel(function: F) -> F:
    """As ``helper``, for a function that Python calls too."""
    return kernel(function, _nrt=False)


def entry(function: F) -> F:
    """As ``kernel``, for one that only Python calls, at every step, with named tuples.

    Numba takes a microsecond to recognise each of those. So they cross its border as plain tuples,
    and get their names back behind it, from the function's annotations. It must return no array.
    """
    if _config.DISABLE_JIT or not _private:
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
