"""What a demo shows: its rivals, the video of a typical episode, and its conclusion."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.agents.scripted import baseline_script, scripts_for
from robust_swarm_env.filters._names import NO_SHIELD
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.episodes import Styles, merit_of
from robust_swarm_env.train.evaluation.evaluating import Evaluation, EvaluationSpec
from robust_swarm_env.train.evaluation.recording import record, save_gif

from .tables import Row, cell, heading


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
    specs = [EvaluationSpec(policy, scenario, x, rig) for x in (shield, NO_SHIELD)]
    pairs = zip(specs, evaluations, strict=True)
    save_rivalry(path, dict(zip(("shield on", "shield off"), pairs, strict=True)))


def rivals_for(scenario: Scenario) -> dict[str, str]:
    """Return the policies that were made for a scenario with no shield, by their labels."""
    name = f"{scenario.name}-unshielded"
    rivals = (
        {"trained with no shield": f"pretrained/{name}"} if name in pretrained_policies() else {}
    )
    script = f"{baseline_script(scenario).removesuffix('-v1')}-unshielded"
    return rivals | ({script: script} if script in scripts_for(scenario) else {})


def save_rivalry(path: Path, panels: Mapping[str, tuple[EvaluationSpec, Evaluation]]) -> None:
    """Save a typical episode of some policies side by side, each under its title."""
    specs, evaluations = zip(*panels.values(), strict=True)
    seed = typical_episode(evaluations, merit_of(specs[0].scenario, evaluations[0].episodes[0]))
    recordings = [record(x.policy, x.scenario, x.shield, 0, x.rig, seed) for x in specs]
    save_gif(path, list(zip(panels, recordings, strict=True)))


def conclusion(ours: Row, rival: Row, merit: str, styles: Styles) -> str:
    """Say in plain words what the trained policy and its best unshielded rival did."""
    name = heading(merit, styles)
    scores = [cell(row, merit, styles) for row in (ours, rival)]
    return (
        f"Behind the shield, the trained policy scores {scores[0]} ({name}), and "
        f"{ours['unsafe']:.0%} of its episodes are unsafe.\n"
        f"The best rival with no shield ({rival['policy']}) scores {scores[1]}, and "
        f"{rival['unsafe']:.0%} of its episodes are unsafe.\n"
        f"So here the shield {_effect(ours[merit], rival[merit])}."
    )


def _effect(ours: float, rival: float) -> str:
    if ours > rival > 0:
        return f"also pays in score, which is {ours / rival:.2f} times the rival's"
    return "costs some score" if ours < rival else "costs no score"
