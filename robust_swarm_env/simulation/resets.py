"""Keep a scenario resetting, though some of its random draws leave no usable start."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning

# The seed of the first episode that `evaluate`, `simulate` and `check` show.
EVALUATION_SEED = 1_000_000
_TRIES = 3
_REMEMBERED = 32


class Retries:
    """Draws again after a failure. As a last resort it repeats a draw that worked."""

    def __init__(self) -> None:
        self._worked: list[np.random.Generator] = []
        self._warned = False

    def run(self, begin: Callable[[np.random.Generator], Any], rng: np.random.Generator) -> None:
        """Call ``begin`` until it raises no ValueError, or raise its first one."""
        error = self._first_error(begin, rng)
        if error is None:
            return
        # The last resort is what `check` tries, so a scenario that passes it has a way out.
        spare = self._worked or [np.random.default_rng(0)]
        last_resorts = spare[rng.integers(len(spare))], np.random.default_rng(EVALUATION_SEED)
        if all(self._first_error(begin, copy.deepcopy(each)) for each in last_resorts):
            raise error
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"some episodes repeat an earlier start, because {error}",
                SwarmWarning,
                stacklevel=1,
            )

    def _first_error(
        self, begin: Callable[[np.random.Generator], Any], rng: np.random.Generator
    ) -> ValueError | None:
        errors = []
        for _ in range(_TRIES):
            before = copy.deepcopy(rng) if len(self._worked) < _REMEMBERED else None
            try:
                begin(rng)
            except ValueError as error:
                errors.append(error)
                continue
            self._worked += [before] if before else []
            return None
        return errors[0]
