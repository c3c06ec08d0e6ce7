"""Evaluate any policy on unseen episodes."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env.agents._onnx import OnnxPolicy
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import load_any, warn_of_other_meaning
from robust_swarm_env.filters._names import DEFAULT_SHIELD, ShieldSource, for_a_worker
from robust_swarm_env.scenario.components import with_own_objects
from robust_swarm_env.scenario.loading import ScenarioSource, builtin_scenarios, load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import require_rebuildable, require_whole
from robust_swarm_env.train.jobs import Job, Lost, run_jobs
from robust_swarm_env.train.robots.config import RobotConfig, make_robot_config

from ._own_shield import shields_for_policy
from .episodes import Episode, evaluation_seeds, run_episodes, summarize
from .statistics import upper_bound

# Rounding in a network depends on its batch, so the batch must not depend on the workers.
_BATCH = 50
MOST_EPISODES = 10_000_000


@dataclass(frozen=True)
class Evaluation:
    """The result of ``evaluate``.

    Attributes:
        episodes: a dict for each episode.
        lost: the seeds of the episodes whose worker died.
    """

    episodes: list[Episode]
    lost: list[int]

    @property
    def summary(self) -> dict[str, Any]:
        """The means over the episodes, and a 95% upper bound on the chance of an unsafe one."""
        unsafe = sum(episode["unsafe"] for episode in self.episodes)
        bound = {"unsafe_upper_bound": upper_bound(unsafe, len(self.episodes))}
        return summarize(self.episodes) | bound


@dataclass(frozen=True)
class EvaluationSpec:
    """A policy, and where to run it."""

    policy: Any
    scenario: Scenario
    shield: ShieldSource
    rig: RobotConfig | None = None


def evaluate(
    policy: Any,
    scenario: ScenarioSource | None = None,
    *,
    shield: ShieldSource = DEFAULT_SHIELD,
    episodes: int = 100,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    vec_normalize: Any = None,
    robot: Any = None,
    noise: float = 0.0,
    delay: float = 0.0,
    wind: float = 0.0,
) -> Evaluation:
    """Run a policy on episodes that no training saw. The same ``seed`` gives the same episodes.

    Args:
        policy: a scripted or shipped policy's name, a run folder, an SB3 model or its file, or a
            function from PettingZoo observations to actions.
        scenario: by default, the one that the run folder or the shipped policy was trained on.
        shield: by default the task's own, with the settings that the policy trained with.
        workers: how many local processes to use; by default one for each core.
        address: a Ray cluster to use instead.
        vec_normalize: the VecNormalize of a saved model, or its file. One in memory has its own.
        robot: "crazyflie", "differential-drive" or a ``Robot``, to follow the shield's setpoints.
        noise, delay, wind: for that robot, in m, s and m/s.
    """
    source = policy
    if vec_normalize is not None:
        policy = load_any(policy, None, vec_normalize)
    loaded = scenario_for(policy, scenario)
    (shield,) = shields_for_policy(source, loaded, [shield])
    spec = EvaluationSpec(policy, loaded, shield, make_robot_config(robot, noise, delay, wind))
    return evaluate_all([spec], episodes, seed, workers, address)[0]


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
