"""Intervals for results."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

CONFIDENCE = 0.95
_RESAMPLES = 10_000


def bootstrap_interval(values: Sequence[float]) -> list[float] | None:
    """Return the percentile bootstrap interval of the mean; None for fewer than two values."""
    if len(values) < 2:
        return None
    means = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values))).mean(axis=1)
    return list(np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist())


def upper_bound(events: int, trials: int) -> float:
    """Return the exact one-sided (Clopper-Pearson) bound on the chance of an event."""
    return 1.0 if events == trials else float(betaincinv(events + 1, trials - events, CONFIDENCE))
