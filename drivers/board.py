"""A table of the drones, which a terminal keeps fresh."""

from collections.abc import Callable
from typing import Any

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from robust_swarm_env._support.types import Floats

from .crazyflie import LOST
from .fleet import Fleet


def board(fleet: Fleet, errors: Callable[[], Floats]) -> Live:
    """It draws in a thread of its own, so a slow terminal holds up no setpoint."""

    def table() -> Any:
        drawn = Table("drone", "uri", "state", "error, m", "battery, V", box=box.SIMPLE_HEAD)
        for i, (drone, error) in enumerate(zip(fleet.drones, errors(), strict=True)):
            is_lost = drone.fault or (LOST < drone.silence < float("inf") and not fleet.is_closed)
            numbers = (f"{error:.3f}", f"{drone.battery:.2f}")
            cells = (str(i), drone.uri, "no link" if is_lost else fleet.phase)
            drawn.add_row(*map(Text, (*cells, *(x.replace("nan", "-") for x in numbers))))
        return drawn

    return Live(console=Console(stderr=True), get_renderable=table, redirect_stdout=False)
