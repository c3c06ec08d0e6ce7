"""Call a qpsolvers backend, and leave the user's process as it is.

OSQP and SCS take over Ctrl-C while they run, and print. So they run in a helper process.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from typing import Any

from robust_swarm_env._support.interrupts import guarded

_INTRUSIVE = ("osqp", "scs")
_HELPER = """
import os, pickle, sys, qpsolvers
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
while True:
    problem, name, settings = pickle.load(sys.stdin.buffer)
    pickle.dump(qpsolvers.solve_problem(problem, solver=name, **settings).x, answers)
    answers.flush()
"""
# By process, since a forked child must not use its parent's pipes.
_idle: dict[int, list[Any]] = defaultdict(list)


def solve_with(name: str, problem: Any, settings: dict[str, Any]) -> Any:
    """Return the backend's last x, converged or not."""
    if name not in _INTRUSIVE:
        import qpsolvers

        return qpsolvers.solve_problem(problem, solver=name, **settings).x
    helper = _free_helper()
    try:
        pickle.dump((problem, name, settings), helper.stdin)
        helper.stdin.flush()
        x = pickle.load(helper.stdout)
    except BaseException:
        # Its answer to this question must not pass for the next one's.
        _stop(helper)
        raise
    _idle[os.getpid()].append(helper)
    return x


def _free_helper() -> Any:
    while True:
        with suppress(IndexError):
            return _idle[os.getpid()].pop()
        # Ctrl-C in the middle of this would leave a process that nobody stops.
        guarded(_add_helper)


def _add_helper() -> None:
    helper = subprocess.Popen(
        [sys.executable, "-c", _HELPER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    _idle[os.getpid()].append(helper)


def _stop(helper: Any) -> None:
    with suppress(OSError), helper:
        helper.kill()


@atexit.register
def _stop_all() -> None:
    for helper in _idle[os.getpid()]:
        _stop(helper)
