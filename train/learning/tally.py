"""Keep count of training: totals for each checkpoint, and the points of the learning curve.

All worlds begin their episodes together, so the mean over some steps would mostly show how far
those have come. A point is therefore the mean over each world's latest whole episode.
"""

from collections import Counter
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.simulation.step import Step

_PER_STEP = ("reward", "cost", "intervention")


class Tally:
    """``spacing`` is the least number of SB3's steps between two points."""

    def __init__(self, learners: Bools, per_world: int, spacing: int) -> None:
        self._learners = learners
        self._per_world = per_world
        self._spacing = spacing
        self._totals: Counter[str] = Counter()
        self.begin(0)

    def begin(self, worlds: int) -> None:
        """Begin a new curve, of a batch that has just been reset."""
        self._points: list[dict[str, Any]] = []
        self._steps = 0
        # The sums of _PER_STEP and the length, of each world's running and its latest episode.
        self._running, self._latest = np.zeros((2, len(_PER_STEP) + 1, worlds))
        self._all = np.zeros(len(_PER_STEP) + 1)

    def add(self, step: Step, ended: Bools, live: Bools | bool = True) -> int:
        """Count a step, and return how many of SB3's steps it is."""
        cost = step.cost.mean(axis=1)
        intervention = step.intervention.mean(axis=1)
        counts: dict[str, Any] = {
            "world_steps": len(cost),
            "cost": float(cost.sum()),
            "intervention": float(intervention.sum()),
            "consensus_error": float(step.consensus_error.sum()),
        }
        if counts["cost"]:
            counts |= zip(KINDS, step.violations.any(axis=1).sum(axis=0).tolist(), strict=True)
        if step.barrier_breach is not None:
            counts["barrier_breach"] = int(step.barrier_breach.any(axis=1).sum())
        self._totals.update(counts)

        reward = step.reward[:, self._learners].mean(axis=1)
        terms = np.array([reward, cost, intervention, np.ones(len(cost))]) * live
        self._running += terms
        self._all += terms.sum(axis=1)
        self._steps += len(cost) * self._per_world
        if ended.any():
            self._latest[:, ended] = self._running[:, ended]
            self._running[:, ended] = 0.0
            last = self._points[-1]["steps"] if self._points else -self._spacing
            if self._latest[-1].all() and self._steps >= last + self._spacing:
                self._points.append(self._point(self._latest.mean(axis=1), is_whole=True))
        return len(cost) * self._per_world

    def add_terms(self, terms: dict[str, Floats]) -> None:
        """Count a step's reward terms, each (worlds, robots)."""
        totals: dict[str, Any] = {k: float(x.mean(axis=1).sum()) for k, x in terms.items()}
        self._totals.update(totals)

    def points(self, steps: int) -> list[dict[str, Any]]:
        """Return the curve since ``begin``, given the run's steps by now."""
        # Batches that end no episode all cover the same part of one.
        points = self._points or [self._point(self._all, is_whole=False)]
        return [point | {"steps": steps - self._steps + point["steps"]} for point in points]

    def _point(self, sums: Floats, is_whole: bool) -> dict[str, Any]:
        means = dict(zip(_PER_STEP, (sums[:-1] / sums[-1]).tolist(), strict=True))
        return {"steps": self._steps, **means, "return": float(sums[0]) if is_whole else None}

    def take_totals(self) -> dict[str, float]:
        """Return what happened since the last call: counts of world-steps, and their means."""
        totals = self._totals
        self._totals = Counter()
        steps = totals.pop("world_steps")
        counts = {kind: totals.pop(kind, 0) for kind in KINDS}
        counts |= {key: totals.pop(key) for key in totals.keys() & {"barrier_breach"}}
        return {"world_steps": steps, **counts, **{key: totals[key] / steps for key in totals}}
