"""Hand a user's code the world in a form in which it can change only what it may."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from robust_swarm_env._support.inputs import finite_array, is_built_in, read_only

from .obstacle_index import ObstacleIndexes
from .state import World

T = TypeVar("T")
# What a task may write.
_OF_TASKS = ("reference", "values")


class _View(World):
    """Always shows the present state of a world. Its arrays are read-only, but for ``writable``."""

    _world: World
    _writable: tuple[str, ...]

    def __init__(self, world: World, writable: tuple[str, ...]) -> None:
        vars(self).update(_world=world, _writable=writable)

    def __getattr__(self, name: str) -> Any:
        # Unpickling asks for attributes before ``_world`` exists.
        if name == "_world":
            raise AttributeError(name)
        value = getattr(self._world, name)
        is_guarded = isinstance(value, np.ndarray) and name in self._world._own_names
        return read_only(value) if is_guarded and name not in self._writable else value

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._writable:
            array = getattr(self._world, name)
            array[:] = _broadcast(value, array.shape, f"world.{name}")
        elif name in self._world._own_names:
            raise ValueError(f"world.{name} is read-only; only a task may write, to {_OF_TASKS}")
        else:
            setattr(self._world, name, value)

    @property
    def obstacle_indexes(self) -> ObstacleIndexes:
        return self._world.obstacle_indexes

    def snapshot(self) -> World:
        return self._world.snapshot()

    def __copy__(self) -> World:
        """Return a world that may be changed, with a copy of the state."""
        return self.snapshot()


def ask(method: Callable[..., T], world: World, *arguments: Any) -> T:
    """Call a component's method, or a function, that takes the world first."""
    if is_built_in(method):
        return method(world, *arguments)
    world = vars(world).get("_world", world)
    is_of_task = world.task is not None and getattr(method, "__self__", None) is world.task
    # A view lasts, so that a script can keep its memory by it.
    view = world._views.get(is_of_task)
    if view is None or vars(view)["_world"] is not world:
        view = _View(world, _OF_TASKS if is_of_task else ())
        world._views = {**world._views, is_of_task: view}
    return method(view, *arguments)


def checked_answer(method: Callable[..., Any], world: World, shape: tuple[int, ...]) -> Any:
    """Do as ``ask`` does, for an answer of finite numbers that broadcasts to ``shape``."""
    answer = ask(method, world)
    return answer if is_built_in(method) else _broadcast(answer, shape, name_of(method))


def name_of(method: Callable[..., Any]) -> str:
    """Name a method as an error should."""
    owner = getattr(method, "__self__", None)
    name = getattr(method, "__name__", type(method).__name__)
    return f"{name}()" if owner is None else f"{type(owner).__name__}.{name}()"


def _broadcast(value: Any, shape: tuple[int, ...], name: str) -> Any:
    try:
        value = np.broadcast_to(value, shape)
    except ValueError:
        raise ValueError(f"{name} must broadcast to shape {shape}") from None
    return finite_array(value, shape, name)
