"""The values that a user gives a leader: when each was measured, and which epoch it belongs to."""

import time
import warnings
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.types import Floats
from robust_swarm_env.tasks.base import Task

from .mailbox import elapsed

# Under a task that numbers its own jumps, a user's epochs are sent from here on.
_ABOVE_THE_TASK = 2**32
_ROUNDING = 1e-9


class _Measurement(NamedTuple):
    value: Floats
    epoch: int | None
    # On the robot's clock. Until its first call, ``earliest`` is on time.monotonic(), if not given.
    earliest: float
    latest: float | None


class Measurements:
    """A value with no time was measured between the last call and the next.

    Attributes:
        value: the newest, or None while the task's own holds.
        jumps: its epoch. While there is none, the jumps of the task that the task did not number.
    """

    def __init__(self, task: Task, needs_epochs: bool) -> None:
        self.value: Floats | None = None
        self.jumps = 0
        self._task = task
        self._needs_epochs = needs_epochs
        self._last_call: float | None = None
        self._settled: _Measurement | None = None
        self._waiting: list[_Measurement] = []
        kind = type(task)
        has_stages = kind.stages_passed is not Task.stages_passed
        has_epochs = has_stages or kind.reference_epoch is not Task.reference_epoch
        self._offset = _ABOVE_THE_TASK if has_epochs else 0

    @property
    def sent_epoch(self) -> int:
        return self._offset + self.jumps

    def own_number(self, sent_epoch: int) -> int:
        """Return the number that the task or the user gave to an epoch."""
        return sent_epoch - self._offset if sent_epoch > self._offset else sent_epoch

    def age(self, now: float) -> float:
        """Return the most seconds since the newest value was measured."""
        return max(float(elapsed(self._settled.earliest, now)), 0.0) if self._settled else 0.0

    def give(self, value: Floats, epoch: int | None, now: float | None) -> None:
        given = [x.epoch for x in self._waiting if x.epoch is not None]
        least = max([self.jumps + (self._settled is None), *given])
        if epoch is not None and epoch < least:
            raise ValueError(f"epoch: must be at least {least}, got {epoch}")
        earliest = time.monotonic() if self._last_call is None else self._last_call
        new = _Measurement(value, epoch, earliest if now is None else now, now)
        if self._task.reference_speed:
            self._waiting.append(new)
        else:
            # The time makes no difference, so the caller can be told at once.
            if self._is_misnumbered(new):
                raise ValueError(f"epoch: {epoch} has another value; give each jump a higher one")
            self._settle(new)
        self.value = value

    def note_call(self, now: float) -> None:
        """Date the values that were given since the last call."""
        shift = now - time.monotonic() if self._last_call is None else 0.0
        self._last_call = now
        for new in self._waiting:
            if new.latest is None:
                new = new._replace(earliest=new.earliest + shift, latest=now)
            if new.earliest > now + _ROUNDING:
                _warn("now: a value is dated after the next call, so it is not used; use one clock")
            elif self._is_misnumbered(new):
                _warn(f"epoch: the value jumped within epoch {new.epoch}, so it is not used")
            else:
                self._settle(new)
        self._waiting = []
        self.value = self._settled.value if self._settled else None

    def _has_jumped(self, new: _Measurement) -> bool:
        if self._settled is None:
            return True
        seconds = 0.0 if new.latest is None else abs(elapsed(self._settled.earliest, new.latest))
        reach = 2 * self._task.reference_noise + self._task.reference_speed * seconds
        return bool(np.abs(new.value - self._settled.value).max() > reach * (1 + _ROUNDING))

    def _is_misnumbered(self, new: _Measurement) -> bool:
        return self._needs_epochs and new.epoch == self.jumps and self._has_jumped(new)

    def _settle(self, new: _Measurement) -> None:
        if new.epoch is not None:
            self.jumps = new.epoch
        elif self._settled is None:
            self.jumps += 1
        elif self._has_jumped(new):
            self.count_jump("give each new value its number, with set_value(value, epoch)")
        self._settled = new

    def count_jump(self, remedy: str) -> None:
        self.jumps += 1
        if self._needs_epochs:
            _warn(f"a leader counts the jumps of its value, which fails if it misses one; {remedy}")


def _warn(message: str) -> None:
    warnings.warn(message, SwarmWarning, stacklevel=1)
