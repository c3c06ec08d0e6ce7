"""Call a qpsolvers backend so that it prints nothing and swallows no Ctrl-C.

OSQP and SCS take over the process's Ctrl-C while they run, and report it only if they happen to
look. OSQP can be asked afterwards. SCS cannot, so it runs in a process of its own.
"""

import atexit
import ctypes
import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import cache
from typing import Any

_SERVER = """
import os, pickle, sys, qpsolvers
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
while True:
    problem, settings = pickle.load(sys.stdin.buffer)
    pickle.dump(qpsolvers.solve_problem(problem, solver="scs", **settings).x, answers)
    answers.flush()
"""
# By process and thread, since a forked child or another thread must not share the pipes.
_servers: dict[tuple[int, int], Any] = {}


def solve_with(name: str, problem: Any, settings: dict[str, Any]) -> Any:
    """Return the backend's last x, converged or not."""
    if name == "scs":
        return _ask_scs(problem, settings)
    import qpsolvers

    # A failure is reported through the shield's status.
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        solution = qpsolvers.solve_problem(problem, solver=name, **settings)
    if name == "osqp" and (_osqp_flag()() or "interrupted" in solution.extras["info"].status):
        raise KeyboardInterrupt
    return solution.x


@cache
def _osqp_flag() -> Callable[[], int]:
    try:
        return ctypes.CDLL(sys.modules["osqp.ext_builtin"].__file__).osqp_is_interrupted
    except (KeyError, OSError, AttributeError):
        return lambda: 0


def _ask_scs(problem: Any, settings: dict[str, Any]) -> Any:
    key = os.getpid(), threading.get_ident()
    server = _servers.pop(key, None) or subprocess.Popen(
        [sys.executable, "-c", _SERVER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    pipes: Any = server
    try:
        pickle.dump((problem, settings), pipes.stdin)
        pipes.stdin.flush()
        x = pickle.load(pipes.stdout)
    except BaseException:
        # Its answer to this question must not pass for the next one's.
        _stop(server)
        raise
    _servers[key] = server
    return x


def _stop(server: Any) -> None:
    with suppress(OSError), server:
        server.kill()


@atexit.register
def _stop_all() -> None:
    for (process, _), server in _servers.items():
        if process == os.getpid():
            _stop(server)
