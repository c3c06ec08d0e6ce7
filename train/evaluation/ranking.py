"""Rank methods as Agarwal et al. (2021) advise: by interquartile means, and chances to win.

A method's scores are a list of strata, such as the points of a grid, with a score for each run.
The bootstrap resamples the runs within each stratum.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats

from .statistics import CONFIDENCE

Scores = Sequence[Sequence[float]]
_RESAMPLES = 2000


def rank(scores: Mapping[tuple[str, str], Scores]) -> dict[str, list[dict[str, Any]]]:
    """Summarise the scores of each policy and shield, and set policies against each other."""
    means = [
        {"policy": policy, "shield": shield, **_estimate("iqm", _interquartile_mean, own)}
        for (policy, shield), own in scores.items()
    ]
    chances = [
        {"policy": x[0], "against": y[0], "shield": x[1]}
        | _estimate("probability", _improvement, [*scores[x], *scores[y]])
        for x, y in combinations(scores, 2)
        if x[1] == y[1] and len(scores[x]) == len(scores[y])
    ]
    return {"iqm": means, "improvement": chances}


def _estimate(name: str, statistic: Callable[..., Floats], strata: Scores) -> dict[str, Any]:
    from scipy.stats import bootstrap

    samples = [np.array(stratum, float) for stratum in strata]
    value = float(statistic(*samples))
    if max(map(len, samples)) < 2:
        return {name: value, f"{name}_interval": None}
    # SciPy needs two scores in a sample. A single one, doubled, has the same distribution.
    samples = [x.repeat(1 + (len(x) == 1)) for x in samples]
    options: Any = {"method": "percentile", "n_resamples": _RESAMPLES, "vectorized": True}
    found = bootstrap(samples, statistic, confidence_level=CONFIDENCE, rng=0, **options)
    return {name: value, f"{name}_interval": [float(x) for x in found.confidence_interval]}


def _interquartile_mean(*strata: Floats, axis: int = -1) -> Floats:
    from scipy.stats import trim_mean

    return np.asarray(trim_mean(np.concatenate(strata, axis=-1), 0.25, axis=-1))


def _improvement(*strata: Floats, axis: int = -1) -> Floats:
    """Return the chance that a run of one method beats a run of the other; a tie counts half."""
    half = len(strata) // 2
    signs = (
        np.sign(x[..., :, None] - y[..., None, :]).mean(axis=(-2, -1))
        for x, y in zip(strata[:half], strata[half:], strict=True)
    )
    return np.asarray(0.5 + sum(signs) / (2 * half))
