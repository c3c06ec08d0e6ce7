"""Keep a control loop going, whatever a user's code or a signal does."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

import numpy as np

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.simulation.simulator import Simulator

# Ctrl-\, Ctrl-Z and Ctrl-Break would otherwise stop the setpoints with no landing.
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
# In seconds: a Ctrl-C this soon after the first is the same one.
_ECHO = 0.08


class Abort(ValueError):
    """A run cannot go on. The message says why."""


def in_background(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Run a function in a thread which, unlike a pool's, cannot keep the process from ending."""
    answer: Future[Any] = Future()

    def run() -> None:
        try:
            answer.set_result(function(*arguments))
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer


class PendingPolicyCall:
    """Asks a policy what the robots of a pilot's world should do next."""

    def __init__(self, player: BatchPolicy, simulator: Simulator, now: float) -> None:
        self._scenario = simulator.scenario
        self._asked = now
        self.answer = in_background(player.act, simulator)

    def controls(self, now: float, patience: float) -> Floats | None:
        """Return each robot's desired control and its message, or None if they are not ready."""
        s = self._scenario
        if not self.answer.done():
            if now - self._asked > patience:
                raise Abort(f"the policy gave no answer for {patience:g} s")
            return None
        try:
            actions = finite_array(self.answer.result(), (1, s.robots, s.action_size), "actions")
        except BaseException as error:
            raise Abort(f"the policy raised {type(error).__name__}: {error}") from error
        controls = actions[0].clip(-1, 1)
        controls[:, : s.dimensions] *= s.max_control
        return np.asarray(controls)


class Signals(list[int]):
    """The signals that have come. While ``at_once`` is set, one raises KeyboardInterrupt too."""

    at_once = False

    def __init__(self) -> None:
        self._interrupts: list[float] = []

    def note(self, number: int, _: Any = None) -> None:
        self.append(number)
        self._interrupts += [time.monotonic()] if number == signal.SIGINT else []
        if self.at_once:
            self.at_once = False
            raise KeyboardInterrupt

    @property
    def is_repeated(self) -> bool:
        """Whether Ctrl-C was pressed twice. A launcher may pass one press on a second time."""
        return bool(self._interrupts) and self._interrupts[-1] - self._interrupts[0] > _ECHO


@contextmanager
def signals_noted() -> Iterator[Signals]:
    """Within this, a signal to end only joins the list. It raises KeyboardInterrupt afterwards."""
    noted = Signals()
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _ENDINGS if hasattr(signal, name) and is_main]
    before = [signal.signal(number, noted.note) for number in numbers]
    try:
        yield noted
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if noted:
        raise KeyboardInterrupt
