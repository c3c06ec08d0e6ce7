"""The video of a demo: a typical episode, with the shield on and off."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from robust_swarm_env.filters._names import NO_SHIELD
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.episodes import merit_of
from robust_swarm_env.train.evaluation.evaluating import Evaluation
from robust_swarm_env.train.evaluation.recording import record, save_gif


def typical_episode(evaluations: Sequence[Evaluation], key: str) -> int:
    """Return the seed of the episode whose ``key`` is nearest the median in all evaluations."""
    ranks = rankdata([[episode[key] for episode in e.episodes] for e in evaluations], axis=1)
    distances = np.abs(ranks - ranks.mean()).max(axis=0)
    return int(evaluations[0].episodes[distances.argmin()]["seed"])


def save_demo(
    path: Path,
    policy: Any,
    scenario: Scenario,
    shield: Any,
    evaluations: Sequence[Evaluation],
    rig: Any = None,
) -> None:
    """``evaluations`` are those of the policy with the shield and without."""
    seed = typical_episode(evaluations, merit_of(scenario, evaluations[0].episodes[0]))
    titles = {"shield on": shield, "shield off": NO_SHIELD}
    save_gif(path, [(k, record(policy, scenario, x, 0, rig, seed)) for k, x in titles.items()])
