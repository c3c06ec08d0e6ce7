"""Intervals for results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

from .episodes import STEP_SHARES, Episode, summarize

CONFIDENCE = 0.95
_NO_MEANS = ("episodes", "largest_error", *STEP_SHARES)
# They are drawn in parts, to bound the memory.
_RESAMPLES, _PARTS = 10_000, 20


def bootstrap_interval(values: Sequence[float]) -> list[float] | None:
    """Return the percentile bootstrap interval of the mean; None for fewer than two values."""
    if len(values) < 2:
        return None
    if min(values) == max(values):
        return [values[0]] * 2
    rng, shape = np.random.default_rng(0), (_RESAMPLES // _PARTS, len(values))
    means = np.concatenate([rng.choice(values, shape).mean(axis=1) for _ in range(_PARTS)])
    return list(np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist())


def upper_bound(events: int, trials: int) -> float:
    """Return the exact one-sided (Clopper-Pearson) bound on the chance of an event."""
    return 1.0 if events == trials else float(betaincinv(events + 1, trials - events, CONFIDENCE))


def intervals_over(episodes: Sequence[Episode]) -> dict[str, list[float] | None]:
    """Return ``KEY_interval`` for each figure of a summary that is a plain mean over episodes."""
    each = [summarize([episode]) for episode in episodes]
    keys = [key for key in summarize(episodes) if key not in _NO_MEANS]
    return {
        f"{key}_interval": bootstrap_interval([x[key] for x in each if x[key] is not None])
        for key in keys
    }


def with_ends(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row for a CSV file, with ``KEY_low`` and ``KEY_high`` in place of each interval."""
    flat = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            name = key.removesuffix("_interval")
            flat[f"{name}_low"], flat[f"{name}_high"] = value or (None, None)
        else:
            flat[key] = value
    return flat
