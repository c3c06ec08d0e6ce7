"""The base of a shield that is put around another."""

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.network.inbox import LinkLosses
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.barriers import Barriers
from robust_swarm_env.simulation.shielding import BatchResult
from robust_swarm_env.world.state import World

from .base import Shield


class WrappingShield(Shield):
    """Passes every call on to ``inner``. Override ``filter``, and call this one within it."""

    def __init__(self, scenario: Scenario, inner: Shield) -> None:
        super().__init__(scenario)
        self.inner = inner
        self.settings = inner.settings
        self.keeps_barriers = inner.keeps_barriers
        self.delays_beacons = inner.delays_beacons
        self.is_on_board = inner.is_on_board

    def filter(
        self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, movers: Floats
    ) -> BatchResult:
        return self.inner.checked_filter(p, v, desired, obstacles, movers)

    def start(self, index: int, p: Floats, v: Floats, obstacles: Floats, seed: int) -> None:
        self.inner.start(index, p, v, obstacles, seed)

    def serve(self, scenario: Scenario) -> None:
        self.inner.serve(scenario)

    def use_channel(self, losses: LinkLosses) -> None:
        self.inner.use_channel(losses)

    def keep(self, barriers: Barriers) -> None:
        self.inner.keep(barriers)

    def report_violations(self) -> None:
        self.inner.report_violations()

    def holding(self, worlds: Ints, world: World, correction: Floats) -> Ints:
        return self.inner.holding(worlds, world, correction)

    def warm_up(self, p: Floats, obstacles: Floats) -> None:
        self.inner.warm_up(p, obstacles)
