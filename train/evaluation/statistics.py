"""Intervals for results."""

from collections.abc import Collection, Mapping, Sequence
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
    rng = np.random.default_rng(0)
    shape = (_RESAMPLES // _PARTS, len(values))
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


def with_ends(row: Mapping[str, Any], taken: Collection[str] = ()) -> dict[str, Any]:
    """Return a row for a CSV file, with ``KEY_low`` and ``KEY_high`` in place of each interval.

    Where a user's name is one of those, the ends are ``KEY_interval_low`` and so on.
    """
    flat = {}
    for key, value in row.items():
        stem = key.removesuffix("_interval")
        if stem == key or stem not in row:
            flat[key] = value
            continue
        while not {f"{stem}_low", f"{stem}_high"}.isdisjoint([*row, *taken]):
            stem += "_interval"
        flat[f"{stem}_low"], flat[f"{stem}_high"] = value or (None, None)
    return flat


def with_all_ends(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Do as ``with_ends`` does, under the same headings in all rows."""
    taken = {key for row in rows for key in row}
    return [with_ends(row, taken) for row in rows]
