"""Extra barriers: a user's own limits, added to a shield's rows."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats

Barrier = Callable[[Floats], tuple[ArrayLike, ArrayLike]]
"""Maps points (robots, d) to values (k,), safe where >= 0, and gradients (k, robots, d)."""


def evaluate(barriers: Sequence[Barrier], points: Floats) -> tuple[Floats, Floats]:
    """Return all the barriers' values (k,) and gradients (k, robots * d)."""
    values, gradients = [np.empty(0)], [np.empty((0, points.size))]
    for barrier in barriers:
        name, answer = _name(barrier), barrier(points.copy())
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise ValueError(f"{name} must return (values, gradients)")
        count = np.size(answer[0])
        values.append(finite_array(answer[0], (count,), f"the values of {name}"))
        gradient = finite_array(answer[1], (count, *points.shape), f"the gradients of {name}")
        gradients.append(gradient.reshape(count, points.size))
    return np.concatenate(values), np.concatenate(gradients)


def check_gradients(barriers: Sequence[Barrier], points: Floats) -> None:
    """Refuse a barrier whose gradients disagree with its values near ``points``."""
    rng = np.random.default_rng(0)
    # The nudge avoids the kinks that round coordinates tend to sit on.
    points = points + 1e-3 * rng.normal(size=points.shape)
    direction, step = rng.normal(size=points.shape), 1e-6
    for barrier in barriers:
        claimed = evaluate([barrier], points)[1] @ direction.ravel()
        ahead, behind = (evaluate([barrier], points + t * direction)[0] for t in (step, -step))
        if not np.allclose(claimed, (ahead - behind) / (2 * step), rtol=1e-3, atol=1e-5):
            raise ValueError(f"the gradients of {_name(barrier)} are not those of its values")


def _name(barrier: Barrier) -> str:
    return f"barrier {getattr(barrier, '__name__', type(barrier).__name__)}"
