"""Keep Ctrl-C a KeyboardInterrupt around compiled code.

Python runs a signal's handler inside any Python function, also one that C code calls. Numba calls
some to hand back an array or a named tuple, and crashes if they raise. LLVM calls others while it
compiles, and drops what they raise.
"""

import signal
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

# The functions of ``signal`` wrap these in conversions that cost more than a small kernel.
_plain = import_module("_signal")
_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGHUP", "SIGBREAK", "SIGUSR1", "SIGUSR2")
_SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]


def uninterrupted(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call a short function, and only then the handlers of the signals that came meanwhile."""
    handlers, came = _python_handlers(), []

    def note(number: int, frame: Any) -> None:
        came.append((number, frame))

    try:
        for number in handlers:
            _plain.signal(number, note)
        return function(*arguments, **keywords)
    finally:
        _restore(handlers)
        for number, frame in came:
            handlers[number](number, frame)


def interruptible(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a long function. What a signal's handler raises comes out, even if it was dropped."""
    handlers, raised = _python_handlers(), []

    def watch(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        for number in handlers:
            _plain.signal(number, watch)
        return function(*arguments)
    finally:
        _restore(handlers)
        if raised:
            raise raised[0] from None


def _python_handlers() -> dict[int, Any]:
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {n: handler for n in _SIGNALS if callable(handler := _plain.getsignal(n))}


def _restore(handlers: dict[int, Any]) -> None:
    try:
        for number, handler in handlers.items():
            _plain.signal(number, handler)
    except BaseException:
        # One that was already back has raised; the others must come back too.
        _restore(handlers)
        raise
