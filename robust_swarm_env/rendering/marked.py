"""Get the markers of a world's task and channel, now or as they were when it was recorded."""

import copy
from dataclasses import dataclass
from typing import Any, TypeVar, get_args

from robust_swarm_env._support.schema import brief
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.markers import Marker
from robust_swarm_env.world.state import World

M = TypeVar("M")


def markers_of(world: World, index: int) -> list[Marker]:
    components = [component for component in (world.task, world.channel) if component]
    return [marker for x in components for marker in _checked_markers(x, world, index)]


def _checked_markers(component: Any, world: World, index: int) -> list[Marker]:
    given = ask(component.picture_markers, world, index)
    if not (
        isinstance(given, list | tuple) and all(isinstance(x, get_args(Marker)) for x in given)
    ):
        name = f"{type(component).__name__}.picture_markers()"
        raise ValueError(f"{name} must return a list of markers, got {brief(given)}")
    return list(given)


def of_kind(markers: list[Marker], kind: type[M]) -> list[M]:
    return [marker for marker in markers if isinstance(marker, kind)]


@dataclass(frozen=True)
class _Recorded:
    markers: list[list[Marker]]

    def picture_markers(self, _: World, index: int) -> list[Marker]:
        return self.markers[index]


def snapshot(world: World) -> World:
    """Copy a world's state, with what its task would draw of it now."""
    other = world.snapshot()
    other.task = _Recorded([copy.deepcopy(markers_of(world, k)) for k in range(len(world.steps))])
    other.channel = None
    return other
