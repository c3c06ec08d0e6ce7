"""Evaluate any policy on unseen episodes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env.agents._onnx import OnnxPolicy
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import load_any, warn_of_other_meaning
from robust_swarm_env.filters._names import ShieldSource, for_a_worker
from robust_swarm_env.scenario._sources import ScenarioSource, builtin_scenarios
from robust_swarm_env.scenario.components import with_own_objects
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import require_rebuildable, require_whole
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.train.jobs import Job, Lost, run_jobs
from robust_swarm_env.train.robots.config import RobotConfig

from .episodes import Episode, evaluation_seeds, metrics_in, run_episodes, summarize
from .statistics import bootstrap_interval, intervals_over, upper_bound

# Rounding in a network depends on its batch, so the batch must not depend on the workers.
_BATCH = 50
MOST_EPISODES = 10_000_000


@dataclass(frozen=True, repr=False)
class Evaluation:
    """The result of ``evaluate``. It prints as a short table.

    Attributes:
        episodes: a dict for each episode. With several policies, "run" numbers each one's.
        lost: the seeds of the episodes whose worker died.
    """

    episodes: list[Episode]
    lost: list[int]

    @property
    def summary(self) -> dict[str, Any]:
        """The means over the episodes, and a 95% upper bound on the chance of an unsafe one."""
        # Several runs meet the same episodes, which are no further trials for that.
        trials = [episode.get("seed", k) for k, episode in enumerate(self.episodes)]
        unsafe = {seed for seed, e in zip(trials, self.episodes, strict=True) if e["unsafe"]}
        bound = {"unsafe_upper_bound": upper_bound(len(unsafe), len(set(trials)))}
        return summarize(self.episodes) | bound

    @cached_property
    def intervals(self) -> dict[str, list[float] | None]:
        """The 95% bootstrap interval of each mean: over the runs if there are several."""
        runs: dict[int, list[Episode]] = {}
        for episode in self.episodes:
            runs.setdefault(episode.get("run", 0), []).append(episode)
        row = across_seeds("", "", [Evaluation(own, []) for own in runs.values()]) if runs else {}
        return {key: row[f"{key}_interval"] for key in row if f"{key}_interval" in row}

    def __repr__(self) -> str:
        lines = [
            f"{len(self.episodes)} episodes" + (f", {len(self.lost)} lost" if self.lost else "")
        ]
        summary = self.summary
        kinds = [kind for kind in KINDS if summary[kind]]
        for key in ("success", "return", *metrics_in(summary), "consensus_error", "unsafe", *kinds):
            if summary[key] is not None:
                ends = self.intervals.get(key)
                interval = f"  [{ends[0]:.3g}, {ends[1]:.3g}]" if ends and ends[0] < ends[1] else ""
                lines.append(f"{key:24}{summary[key]:8.3g}{interval}")
        lines.append(f"{'unsafe_upper_bound':24}{summary['unsafe_upper_bound']:8.3g}")
        return "\n".join(lines)


def pooled(evaluations: Sequence[Evaluation]) -> Evaluation:
    """Join those of the seeds of one method."""
    episodes = [{"run": k} | e for k, found in enumerate(evaluations) for e in found.episodes]
    return Evaluation(episodes, [seed for found in evaluations for seed in found.lost])


def across_seeds(policy: str, shield: str, evaluations: list[Evaluation]) -> dict[str, Any]:
    """Return the mean of each figure over the training seeds, with its bootstrap interval.

    The interval of a single policy is over its episodes.
    """
    summaries = [summarize(evaluation.episodes) for evaluation in evaluations]
    played = [episode for evaluation in evaluations for episode in evaluation.episodes]
    # The seeds meet the same episodes, which are no further trials for that.
    distinct = {e["seed"] for e in played}
    unsafe = {e["seed"] for e in played if e["unsafe"]}
    row: dict[str, Any] = {"policy": policy, "shield": shield, "seeds": len(evaluations)}
    for key in max(summaries, key=len):
        values = [summary[key] for summary in summaries if summary.get(key) is not None]
        row[key] = float(np.mean(values)) if values else None
        row[f"{key}_interval"] = bootstrap_interval(values)
    del row["episodes_interval"]
    if len(evaluations) == 1:
        row |= intervals_over(played)
    return row | {
        "episodes": len(played),
        "unsafe_upper_bound": upper_bound(len(unsafe), len(distinct)),
    }


@dataclass(frozen=True)
class EvaluationSpec:
    """A policy, and where to run it."""

    policy: Any
    scenario: Scenario
    shield: ShieldSource
    rig: RobotConfig | None = None


def scenario_for(policy: Any, scenario: ScenarioSource | None, **overrides: Any) -> Scenario:
    """Return the scenario asked for, or else the policy's own."""
    if scenario is None:
        loaded = load_any(policy, None)
        scenario = loaded.scenario if isinstance(loaded, Policy) else None
        if isinstance(loaded, OnnxPolicy) and loaded.scenario in builtin_scenarios():
            scenario = loaded.scenario
        if isinstance(scenario, Path):
            require_whole(scenario)
            require_rebuildable(scenario)
    if scenario is None:
        raise ValueError("name a scenario: this policy does not say which one it is for")
    return load_scenario(scenario, **overrides)


def evaluate_all(
    trials: list[EvaluationSpec],
    episodes: int,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    on_done: Callable[[int, Evaluation], None] = lambda index, evaluation: None,
) -> list[Evaluation]:
    """Evaluate every trial on the same episodes. ``on_done`` gets each whole one when it ends."""
    episodes = whole_number(episodes, "episodes", 1, MOST_EPISODES)
    seed = whole_number(seed, "seed", 0, 2**62)
    seeds = evaluation_seeds(seed, episodes)
    batches = [seeds[k : k + _BATCH] for k in range(0, episodes, _BATCH)]
    jobs: list[Job] = []
    for spec in trials:
        # Loaded here, since a worker may not see this machine's files.
        scenario = with_own_objects(spec.scenario)
        policy = load_any(spec.policy, scenario)
        warn_of_other_meaning(policy, scenario)
        run = partial(run_episodes, policy, scenario)
        jobs += [partial(run, for_a_worker(spec.shield), batch, spec.rig) for batch in batches]
    parts: list[dict[int, list[Episode]]] = [{} for _ in trials]

    def collect(index: int, result: Any) -> None:
        trial, batch = divmod(index, len(batches))
        if not isinstance(result, Lost):
            parts[trial][batch] = result
            if len(parts[trial]) == len(batches):
                whole = [e for k in range(len(batches)) for e in parts[trial][k]]
                on_done(trial, Evaluation(whole, []))

    results = iter(run_jobs(jobs, workers, address, collect))
    return [_gather([(batch, next(results)) for batch in batches]) for _ in trials]


def _gather(results: list[tuple[range, Any]]) -> Evaluation:
    episodes = [e for _, result in results if not isinstance(result, Lost) for e in result]
    lost = [seed for batch, result in results if isinstance(result, Lost) for seed in batch]
    if lost:
        cause = next(result.cause for _, result in results if isinstance(result, Lost))
        warnings.warn(f"{len(lost)} episodes are missing: {cause}", SwarmWarning, stacklevel=4)
    return Evaluation(episodes, lost)
