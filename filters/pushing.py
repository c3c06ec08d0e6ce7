"""Let robots make way for each other when they keep room to stop.

In a central QP, a robot that presses on another moves it. With ``room_to_stop`` it cannot use that
room in the same step, so the QP would leave both where they are, and the swarm would jam.
"""

from robust_swarm_env._support.types import Floats
from robust_swarm_env.simulation.barriers import Barriers
from robust_swarm_env.simulation.shielding import CORRECTED, PASSED, BatchResult

from ._wrapping import WrappingShield
from .base import Shield


class PushingShield(WrappingShield):
    """Filters with ``plain``, which keeps no room to stop, and then that answer with ``strict``."""

    def __init__(self, plain: Shield, strict: Shield) -> None:
        super().__init__(strict.scenario, strict)
        self._plain = plain
        self.is_guaranteed = strict.is_guaranteed

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        super().start(index, p, v, obstacles, seed)
        self._plain.start(index, p, v, obstacles, seed)

    def keep(self, barriers: Barriers) -> None:
        super().keep(barriers)
        self._plain.keep(barriers)

    def report_violations(self) -> None:
        super().report_violations()
        self._plain.report_violations()

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        first = self._plain.checked_filter(p, v, desired, obstacles, movers)
        answer = super().filter(p, v, first.control, obstacles, movers)
        answer.correction += first.correction
        answer.row_violation += first.row_violation
        answer.status[(answer.status == PASSED) & (first.status != PASSED)] = CORRECTED
        return answer
