"""Barriers: a user's own limits, which a shield keeps and the simulator judges."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.schema import brief
from robust_swarm_env._support.types import Bools, Floats, Ints
from robust_swarm_env.scenario.components import make
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.state import World

BarrierFunction = Callable[[Floats], tuple[ArrayLike, ArrayLike]]
"""Maps points (robots, d) to values (k,), safe where >= 0, and gradients (k, robots, d)."""

# A value this far below zero is rounding, and no breach.
_ROUNDING = 1e-9


class Barrier:
    """A limit on a whole batch of worlds. Each simulator gets its own copy.

    Attributes:
        buffer: the shield steers to keep the values above this, and not only above 0.
    """

    buffer: float = 0.0
    reads_scenario_keys = ()

    def prepare_batch(self, world: World) -> None:
        """Allocate any state, with a row for each world."""

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        """Begin an episode in world ``index``."""

    def advance_state(self, world: World) -> None:
        """Move any state on by a step, once the robots have moved."""

    def evaluate(self, world: World, points: Floats) -> tuple[ArrayLike, ArrayLike]:
        """Return values (B, k), safe where >= 0, and their gradients (B, k, n, d).

        With a value for each robot that depends on it alone, the gradients may be (B, n, d).
        """
        raise NotImplementedError(f"{type(self).__name__} needs evaluate(world, points)")


class FunctionBarrier(Barrier):
    """Asks a function about one world at a time. Copies share it, so that changes to it count."""

    def __init__(self, function: BarrierFunction) -> None:
        self.function = function

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def evaluate(self, world: World, points: Floats) -> tuple[Floats, Floats]:
        name = _name(self)
        values = []
        gradients = []
        for own in points:
            value, gradient = _pair(name, self.function(own))
            values.append(finite_array(value, (np.size(value),), f"the values of {name}"))
            shape = (np.size(value), *own.shape)
            gradients.append(finite_array(gradient, shape, f"the gradients of {name}"))
        return np.array(values), np.array(gradients)


def make_barrier(given: Any) -> Barrier:
    """Take ``module:name``, a class, an object, a table with settings, or a function."""
    found = make(given, "barriers", Barrier, {})
    if not (isinstance(found, Barrier) or callable(found)):
        raise ScenarioError(f"barriers: expected a Barrier or a function, got {brief(found)}")
    return found if isinstance(found, Barrier) else FunctionBarrier(found)


class BarrierValues(NamedTuple):
    """The k values of some barriers in B worlds, with their gradients in CSR form.

    Value c has the entries ``first[c]`` up to ``first[c + 1]``, in all worlds alike.
    """

    values: Floats  # (B, k)
    gradients: Floats  # (B, entries)
    first: Ints
    columns: Ints  # each entry's coordinate, from 0 to n * d
    buffers: Floats  # (k,)

    @property
    def owners(self) -> Ints:
        """The value to which each entry belongs."""
        return np.repeat(np.arange(len(self.buffers)), np.diff(self.first))

    def slopes(self, directions: Floats) -> Floats:
        """Return how fast each value changes along ``directions`` (B, n, d): (B, k)."""
        products = self.gradients * directions.reshape(len(directions), -1)[:, self.columns]
        if not products.size:
            return np.zeros(self.values.shape)
        return np.asarray(np.add.reduceat(products, self.first[:-1], axis=1))


def joined(parts: Sequence[BarrierValues]) -> BarrierValues:
    """Put the values of several barriers end to end."""
    if len(parts) == 1:
        return parts[0]
    return BarrierValues(
        np.concatenate([part.values for part in parts], axis=1),
        np.concatenate([part.gradients for part in parts], axis=1),
        np.concatenate([[0], *(np.diff(part.first) for part in parts)]).cumsum(),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.buffers for part in parts]),
    )


class Barriers:
    """Some barriers, and the batch that they look at. Functions need none."""

    def __init__(self, members: Sequence[Barrier] = (), world: Any = None) -> None:
        self.members = members
        self._world = world

    def __bool__(self) -> bool:
        return bool(self.members)

    def __call__(self, points: Floats) -> BarrierValues:
        return joined([self._ask(barrier, points) for barrier in self.members])

    def breaches(self, points: Floats) -> Bools:
        """Return the robots on which a negative value depends, or all if none can help: (B, n)."""
        found = self(points)
        is_broken = found.values < -_ROUNDING
        involved = np.zeros(points.shape[:2], bool)
        if not is_broken.any():
            return involved
        owners = found.owners
        worlds, entries = np.nonzero(is_broken[:, owners] & (found.gradients != 0))
        involved[worlds, found.columns[entries] // points.shape[2]] = True
        is_broken[worlds, owners[entries]] = False
        involved[is_broken.any(axis=1)] = True
        return involved

    def check_gradients(self, points: Floats) -> None:
        """Refuse a barrier whose gradients disagree with its values near ``points`` (B, n, d)."""
        rng = np.random.default_rng(0)
        # The nudge avoids the kinks that round coordinates tend to sit on.
        points = points + 1e-3 * rng.normal(size=points.shape[1:])
        direction = rng.normal(size=points.shape[1:])
        step = 1e-6
        for barrier in self.members:
            claimed = self._ask(barrier, points).slopes(np.broadcast_to(direction, points.shape))
            ahead, behind = (self._ask(barrier, points + t * direction)[0] for t in (step, -step))
            if not np.allclose(claimed, (ahead - behind) / (2 * step), rtol=1e-3, atol=1e-5):
                raise ValueError(f"the gradients of {_name(barrier)} are not those of its values")

    def _ask(self, barrier: Barrier, points: Floats) -> BarrierValues:
        name = _name(barrier)
        worlds, n, d = points.shape
        values, gradients = _pair(name, self._evaluate(barrier, points.copy()))
        count = np.size(values) // worlds
        values = finite_array(values, (worlds, count), f"the values of {name}")
        is_own = np.ndim(gradients) == 3 and count == n
        shape = points.shape if is_own else (worlds, count, n, d)
        gradients = finite_array(gradients, shape, f"the gradients of {name}")
        if is_own:
            first = d * np.arange(count + 1)
            columns = np.arange(n * d)
        else:
            first = n * d * np.arange(count + 1)
            columns = np.tile(np.arange(n * d), count)
        buffers = np.full(count, finite_array(barrier.buffer, (), f"the buffer of {name}"))
        return BarrierValues(values, gradients.reshape(worlds, -1), first, columns, buffers)

    def _evaluate(self, barrier: Barrier, points: Floats) -> Any:
        if self._world is None:
            return barrier.evaluate(cast(World, None), points)
        return ask(barrier.evaluate, self._world, points)


def _pair(name: str, answer: Any) -> tuple[Any, Any]:
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise ValueError(f"{name} must return (values, gradients)")
    return answer


def _name(barrier: Barrier) -> str:
    own = getattr(barrier, "function", barrier)
    return f"barrier {getattr(own, '__name__', type(own).__name__)}"
