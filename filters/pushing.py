"""Let robots make way for each other when they keep room to stop.

In a central QP, a robot that presses on another moves it. With ``room_to_stop`` it cannot use that
room in the same step, so the QP would leave both where they are, and the swarm would jam.
"""

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.simulation.barriers import Barriers
from robust_swarm_env.simulation.shielding import CORRECTED, PASSED, BatchResult
from robust_swarm_env.world.state import World

from .base import Shield


class PushingShield(Shield):
    """Filters with ``plain``, which keeps no room to stop, and then that answer with ``strict``."""

    def __init__(self, plain: Shield, strict: Shield) -> None:
        super().__init__(strict.scenario)
        self._plain, self._strict = plain, strict

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        self._strict.start(index, p, v, obstacles, seed)
        self._plain.start(index, p, v, obstacles, seed)

    def keep(self, barriers: Barriers) -> None:
        self._plain.keep(barriers)
        self._strict.keep(barriers)

    def report_violations(self) -> None:
        self._plain.report_violations()
        self._strict.report_violations()

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        return self._strict.holding(worlds, world, correction)

    def warm_up(self, p: Floats, obstacles: Floats) -> None:
        self._strict.warm_up(p, obstacles)

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        first = self._plain.filter(p, v, desired, obstacles, movers)
        answer = self._strict.filter(p, v, first.control, obstacles, movers)
        answer.correction += first.correction
        answer.row_violation += first.row_violation
        answer.status[(answer.status == PASSED) & (first.status != PASSED)] = CORRECTED
        return answer
