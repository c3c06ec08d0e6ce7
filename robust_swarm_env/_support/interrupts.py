"""Keep Ctrl-C, and the user's other signal handlers, working around compiled code.

Python runs a handler inside any Python function, also one that C code calls. Numba calls some to
hand back an array, and crashes if they raise. LLVM calls others while it compiles, and drops what
they raise. So what a handler raises is kept, and raised when the call is over.
"""

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

# The functions of ``signal`` wrap these in conversions that cost more than a small kernel.
_plain = import_module("_signal")
_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGHUP", "SIGBREAK", "SIGUSR1", "SIGUSR2")
_SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]
_sigaction = ctypes.PyDLL(None).sigaction if os.name == "posix" else lambda *_: 0
# Room for a ``struct sigaction`` on any system. Its content is only handed back.
_Action = ctypes.c_char * 256


def guarded(function: Callable[..., Any], *arguments: Any, abort: bool = False) -> Any:
    """Call ``function``, and then raise what a signal's handler raised meanwhile.

    With ``abort``, the error is also raised at once, to cut a long function short.
    """
    handlers = _python_handlers()
    raised = []

    def watch(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            if abort:
                raise

    try:
        for number in handlers:
            _replace(number, watch)
        return function(*arguments)
    finally:
        _restore(handlers, watch)
        if raised:
            raise raised[0] from None


def _python_handlers() -> dict[int, Any]:
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {n: handler for n in _SIGNALS if callable(handler := _plain.getsignal(n))}


def _replace(number: int, handler: Any) -> None:
    """Change Python's handler, and leave one that C code put above it, as rclpy does."""
    action = _Action()
    _sigaction(number, None, action)
    try:
        _plain.signal(number, handler)
    finally:
        _sigaction(number, action, None)


def _restore(handlers: dict[int, Any], watch: Any) -> None:
    try:
        for number, handler in handlers.items():
            # A handler may have put another in its place.
            if _plain.getsignal(number) is watch:
                _replace(number, handler)
    except BaseException:
        # One that was already back has raised; the others must come back too.
        _restore(handlers, watch)
        raise
