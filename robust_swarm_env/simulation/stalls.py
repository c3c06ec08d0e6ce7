"""Notice a robot that asks to move and gets nowhere. Its shield says what holds it."""

import math

import numpy as np

from robust_swarm_env._support.jit import lean_kernel
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env._support.vectors import at, norm, store, sub
from robust_swarm_env.scenario.model import Scenario

# Compiled code names a cause by its place in this list.
CAUSES = ("", "link", "robot", "obstacle", "mover", "barrier", "silent peer", "unknown")
FREE, LINK, ROBOT, OBSTACLE, MOVER, BARRIER, SILENT_PEER, UNKNOWN = range(len(CAUSES))
CAUSE_NAMES = np.array(CAUSES, dtype=object)
# A robot is stalled when its shield has held it back for this many seconds, in which it has covered
# less than this share of what it could.
STALL_SECONDS, _NOWHERE = 3.0, 0.1
# The least correction that holds a robot back, in action units.
_HELD = 0.05
# In seconds: a stall outlasts the wish to move by this much, and its cause is sought this often.
_MEMORY, _REFRESH = 0.5, 1.0


class StallWatch:
    """``held_by`` (worlds, robots) has the cause of each stall, and is FREE elsewhere."""

    def __init__(self, scenario: Scenario, worlds: int, robots: int) -> None:
        s = scenario
        self.held_by = np.zeros((worlds, robots), np.int64)
        self._counts = np.zeros_like(self.held_by)
        self._due = np.zeros(worlds, bool)
        self._anchors = np.full((worlds, robots, s.dimensions), np.inf)
        self._radius = _NOWHERE * STALL_SECONDS * s.max_speed
        self._steps = tuple(math.ceil(x / s.dt - 1e-9) for x in (STALL_SECONDS, _MEMORY, _REFRESH))

    def forget(self, worlds: list[int]) -> None:
        self._counts[worlds] = 0
        self.held_by[worlds] = FREE
        self._anchors[worlds] = np.inf

    def note(self, p: Floats, intervention: Floats, steps: Ints) -> Ints | None:
        """Take in a step. Return the worlds whose causes ``explain`` should be told, if any."""
        state = self._anchors, self._counts, self.held_by, self._due
        is_any_due = _note(p, intervention, steps, *state, self._radius, *self._steps)
        return np.flatnonzero(self._due) if is_any_due else None

    def note_one(self, p: Floats, intervention: float, cause: int) -> str:
        """Take in a step of a single robot, and name what holds it, if it is stalled."""
        if self.note(p[None, None], np.array([[intervention]]), np.zeros(1, np.int64)) is not None:
            self.explain(np.zeros(1, np.int64), np.array([[cause]]))
        return CAUSES[self.held_by[0, 0]]

    def explain(self, worlds: Ints, causes: Ints) -> None:
        """Name the causes in some worlds. Where none is found, the last one stands."""
        known = self.held_by[worlds]
        self.held_by[worlds] = np.where((known != FREE) & (causes != FREE), causes, known)


@lean_kernel
def _note(
    p: Floats,
    intervention: Floats,
    steps: Ints,
    anchors: Floats,
    counts: Ints,
    held_by: Ints,
    due: Bools,
    radius: float,
    needed: int,
    memory: int,
    refresh: int,
) -> bool:
    is_any_due = False
    for k in range(len(p)):
        due[k] = False
        for i in range(p.shape[1]):
            count = counts[k, i] + (1 if intervention[k, i] > _HELD else -1)
            if norm(sub(at(p[k], i), at(anchors[k], i))) > radius:
                store(anchors[k, i], at(p[k], i))
                count = 0
            counts[k, i] = min(max(count, 0), needed + memory)
            if count < needed:
                held_by[k, i] = FREE
            elif held_by[k, i] == FREE:
                held_by[k, i] = UNKNOWN
                due[k] = True
            else:
                due[k] |= steps[k] % refresh == 0
        is_any_due |= due[k]
    return is_any_due
