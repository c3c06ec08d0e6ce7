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
from .drone import Drone, State
from .fleet import Fleet


def board(fleet: Fleet, errors: Callable[[], Floats]) -> Live:
    """It draws in a thread of its own, so a slow terminal holds up no setpoint."""

    def table() -> Any:
        has_key = fleet.is_stop_pressed and not fleet.is_closed
        caption = "Ctrl-C lands. Space, or Ctrl-C again, cuts the motors." if has_key else None
        headings = ("drone", "uri", "state", "error, m", "battery, V")
        drawn = Table(*headings, box=box.SIMPLE_HEAD, caption=caption)
        for i, (drone, error) in enumerate(zip(fleet.members, errors(), strict=True)):
            numbers = (f"{error:.3f}", f"{drone.link.battery:.2f}")
            cells = (str(i), drone.link.uri, _state(fleet, drone))
            drawn.add_row(*map(Text, (*cells, *(x.replace("nan", "-") for x in numbers))))
        return drawn

    return Live(console=Console(stderr=True), get_renderable=table, redirect_stdout=False)


def _state(fleet: Fleet, drone: Drone) -> str:
    """Say only what is known of it now, or was seen at its end."""
    link = drone.link
    has_ended = fleet.was_armed and not drone.is_active
    is_silent = LOST < link.silence < float("inf") and not fleet.is_closed
    if not has_ended and (link.fault or is_silent):
        return State.NO_LINK
    return fleet.phase if drone.state is State.FLYING or not fleet.was_armed else drone.state
