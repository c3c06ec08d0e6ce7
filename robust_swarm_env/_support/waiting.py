"""Shorten the wait of a first run with a second process, and say that it is compiling."""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

# In seconds: a terminal is told after this long, and a pause this long begins a new wait.
_NOTICED = 2.0
_NOTICE = "Compiling, which takes up to a minute. Later runs start at once."
_HELPER = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
_HELPER += "pickle.load(sys.stdin.buffer)()"


class _Waiting:
    """Two ``jobs`` compile what will be needed. If ``may_delegate``, a helper does the first.

    This one does the second when it would otherwise wait for that.
    """

    jobs: Sequence[Callable[[], None]] = ()
    _own: Callable[[], None] | None = None
    may_delegate = False

    def __init__(self) -> None:
        self._began = self._ended = self._told = -float("inf")

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Enclose the compiling of one kernel."""
        now = time.monotonic()
        self._began = now if now - self._ended > _NOTICED else self._began
        timer = threading.Timer(self._began + _NOTICED - now, self._tell)
        timer.daemon = True
        timer.start()
        self._delegate()
        # The compiler makes millions of objects, which the collector would visit again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
            timer.cancel()
            self._ended = time.monotonic()

    def _tell(self) -> None:
        if self._told != self._began and sys.stderr and sys.stderr.isatty():
            self._told = self._began
            print(_NOTICE, file=sys.stderr, flush=True)

    def _delegate(self) -> None:
        if self.jobs and self.may_delegate and _cores() > 1:
            theirs, self._own = self.jobs
            self.jobs = ()
            self.may_delegate = False
            # Whatever goes wrong there, this process then compiles the code itself.
            with suppress(Exception):
                _start(theirs)

    def meanwhile(self) -> None:
        job = self._own
        self._own = None
        # A fault of the scenario is reported when the command itself meets it.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            if job:
                job()


def _start(job: Callable[[], None]) -> None:
    message = pickle.dumps(sys.path) + pickle.dumps(job)
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-c", _HELPER]
    helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
    # These run in the opposite order.
    atexit.register(helper.wait)
    atexit.register(helper.kill)
    threading.Thread(target=helper.communicate, args=(message,), daemon=True).start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


waiting = _Waiting()
