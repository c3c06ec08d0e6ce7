"""Compile a function only as far as its callers need: to LLVM's intermediate form.

Numba would optimise each function and make machine code of it, and then do both again inside every
caller, and their callers. Only a function that Python calls needs it.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_Library: Any = JITCodeLibrary
_Compiler: Any = Compiler


class _NoEngine:
    """A function that has no machine code has no place for its environment either."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, env: Any) -> None:
        """Its callers' machine code needs none."""


class _ForLinking(_Library):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Each caller does that, after inlining."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class LinkOnly(_Compiler):  # type: ignore[misc]
    """Numba's ``pipeline_class`` for a function that only compiled code calls."""

    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        library = library or _ForLinking(_NoEngine(target.codegen()), "linked")
        super().__init__(typing, target, library, *more)
