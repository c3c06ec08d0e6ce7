"""What the shield buys and costs: train with and without it, then run with and without it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import unless_in_use, write_csv, write_json
from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import FORMAT, unknown
from robust_swarm_env._support.settings import keywords
from robust_swarm_env.agents.policies import batch_policy
from robust_swarm_env.agents.scripted import baseline_script
from robust_swarm_env.filters._names import NO_SHIELD, is_unshielded, shield_label, stored_shield
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.monitor import KINDS

from ._suite_files import (
    USUAL_EPISODES,
    Suite,
    SuiteSource,
    check_suite_options,
    load_suite,
    suite_episodes,
)
from ._suites import SuitePlan, condition_scenarios, run_suite
from .evaluation.episodes import merit_of
from .evaluation.evaluating import (
    MOST_EPISODES,
    Evaluation,
    EvaluationSpec,
    across_seeds,
    evaluate_all,
)
from .evaluation.ranking import rank
from .evaluation.statistics import with_all_ends
from .learning.launch import chosen_keys, prepare
from .learning.recipe import Recipe, RecipeSource
from .learning.runs import output_folder, read_curve, require_empty, versions
from .learning.sweep import METHODS, USUAL_METHODS, method_keys, train_all
from .progress import progress_bar
from .reports.publishing import write_marl_eval
from .robots.tracking import simulator_for

_MOST_SEEDS = 10_000


def compare(
    scenario: ScenarioSource,
    out: str | os.PathLike[str] | None = None,
    *,
    recipe: RecipeSource = None,
    seeds: int = 3,
    first_seed: int = 0,
    episodes: int = USUAL_EPISODES,
    methods: Sequence[str] = USUAL_METHODS,
    policies: Mapping[str, Any] | None = None,
    workers: int | None = None,
    address: str | None = None,
    resume: bool = False,
    progress: bool = True,
    suite: SuiteSource | None = None,
    fresh_attackers: int = 0,
    **settings: Any,
) -> dict[str, Any]:
    """Train each method on each seed, and evaluate all on the same episodes, shield on and off.

    Writes the runs, ``results.json``, CSV files and ``report.html`` into ``out``, and returns what
    ``results.json`` holds.

    Args:
        seeds, first_seed: how many training seeds, and the first of them.
        methods: any of shielded, unshielded, lagrangian and penalty.
        policies: your own policies by name, of any kind that ``evaluate`` takes.
        workers, address: as for ``evaluate``.
        resume: keep the runs in ``out``, and train only what is missing.
        suite, fresh_attackers: also run all policies on a suite, as ``evaluate`` does. Its report
            goes into the folder ``suite``, and its results under that key.
        settings: override the recipe's keys, as for ``train``. ``shield`` may be a list. A policy
            is then trained behind each, and all policies are run behind all of them.
    """
    plan = plan_comparison(scenario, recipe, methods, policies or {}, settings)
    plan = with_suite(plan, suite, fresh_attackers)
    numbers = training_seeds(seeds, first_seed)
    with output_folder(out, f"compare-{plan.scenario.name}") as folder:
        return run_comparison(folder, plan, numbers, episodes, workers, address, resume, progress)


def training_seeds(count: int, first: int) -> range:
    count = whole_number(count, "seeds", 1, _MOST_SEEDS)
    first = whole_number(first, "first_seed", 0, 2**32 - count)
    return range(first, first + count)


@dataclass(frozen=True)
class ComparisonPlan:
    """What a comparison trains and runs.

    Attributes:
        given: the recipe keys that the user set.
        methods: the recipe keys of each way of training, by its name.
        shields: by label. The last is none.
        contenders: the policies that need no training, by name.
        task: the name under which marl-eval files the results.
    """

    scenario: Scenario
    recipe: Recipe
    given: dict[str, Any]
    methods: dict[str, dict[str, Any]]
    shields: dict[str, Any]
    contenders: dict[str, list[Any]]
    task: str
    suite: Suite | None = None
    fresh_attackers: int = 0


def with_suite(plan: ComparisonPlan, source: SuiteSource | None, fresh: int) -> ComparisonPlan:
    """Add a suite, if any, and refuse now one that does not fit the scenario."""
    suite = None if source is None else load_suite(source)
    check_suite_options(suite, False, 0, fresh)
    if suite:
        condition_scenarios(suite, plan.scenario)
    return replace(plan, suite=suite, fresh_attackers=fresh)


def plan_comparison(
    scenario: ScenarioSource,
    recipe: RecipeSource,
    methods: Sequence[str],
    policies: Mapping[str, Any],
    settings: dict[str, Any],
) -> ComparisonPlan:
    """Settle all settings, and refuse now what would fail after the training."""
    given = keywords(settings)
    each = [given]
    if isinstance(listed := given.get("shield"), list):
        # Every policy is run with no shield anyway.
        listed = [shield for shield in listed if not is_unshielded(shield)] or [NO_SHIELD]
        each = [given | {"shield": shield} for shield in listed]
    prepared = [prepare(scenario, recipe, own) for own in each]
    loaded, first = prepared[0]
    recipes = {shield_label(plan.shield): plan for _, plan in prepared}
    if len(recipes) < len(prepared):
        raise ValueError("shield: one is listed twice")
    for plan in recipes.values():
        contenders = checked_contenders(loaded, plan, methods, policies, 1, 1)

    chosen = chosen_keys(recipe, given)
    trained = {method: method_keys(method, chosen) for method in methods}
    if len(recipes) > 1 and trained.pop("shielded", None) is not None:
        behind = {f"behind {label}": {"shield": plan.shield} for label, plan in recipes.items()}
        trained = behind | trained
    for name in trained.keys() & contenders.keys():
        raise ValueError(f"policies: {name!r} is the name of a training method")
    shields = {label: plan.whole_shield for label, plan in recipes.items()}
    shields[NO_SHIELD] = NO_SHIELD
    return ComparisonPlan(loaded, first, each[0], trained, shields, contenders, loaded.name)


def run_comparison(
    folder: Path,
    plan: ComparisonPlan,
    seeds: range,
    episodes: int,
    workers: int | None,
    address: str | None,
    resume: bool = False,
    progress: bool = True,
) -> dict[str, Any]:
    """Train what ``folder`` lacks, evaluate, and write the results."""
    asked = episodes
    episodes = whole_number(episodes, "episodes", 1, MOST_EPISODES)
    if not resume:
        require_empty(folder, "resume it, or choose another folder")
    scenario = plan.scenario
    rig = plan.recipe.rig
    runs, lost = train_all(
        folder, scenario, plan.recipe, plan.given, plan.methods, seeds, workers, address, progress
    )
    finished = {name: list(folders) for name, folders in runs.items() if folders}
    contenders: dict[str, list[Any]] = finished | plan.contenders
    cells = [(name, label) for name in contenders for label in plan.shields]
    specs = [
        EvaluationSpec(policy, scenario, plan.shields[label], rig)
        for name, label in cells
        for policy in contenders[name]
    ]
    with progress_bar("Evaluating and reporting", 2, progress) as advance:
        done = iter(evaluate_all(specs, episodes, 0, workers, address))
        evaluations = {cell: [next(done) for _ in contenders[cell[0]]] for cell in cells}
        advance()
        rows = [across_seeds(*cell, found) for cell, found in evaluations.items()]
        merit = merit_of(scenario, rows[0])
        scores = {
            cell: [e.summary[merit] for e in found if e.episodes]
            for cell, found in evaluations.items()
        }
        results = {
            "format": FORMAT,
            "scenario": scenario.name,
            "episodes": episodes,
            "shields": {label: stored_shield(given) for label, given in plan.shields.items()},
            "rows": rows,
            "merit": merit,
            "scores": [{"policy": p, "shield": s, "runs": x} for (p, s), x in scores.items()],
            **rank({cell: [own] for cell, own in scores.items() if own}),
            "training": [_training_row(name, folders) for name, folders in finished.items()],
            "lost": lost + _lost_episodes(evaluations),
            "versions": versions(),
        }
        _save(folder, results, evaluations)
        keys = list(dict.fromkeys(["return", "success", merit]))
        write_marl_eval(folder / "marl-eval.json", plan.task, runs, evaluations, keys)
        # Imported here because matplotlib is slow to load.
        from .reports.comparison import write_comparison_report

        write_comparison_report(folder, results, scenario, contenders, runs, plan.shields, rig)
        advance()
    if plan.suite:
        count = suite_episodes(plan.suite, asked)
        own = SuitePlan(
            plan.suite, scenario, contenders, plan.shields, count, rig, plan.fresh_attackers
        )
        results["suite"] = run_suite(folder / "suite", own, workers, address)
        write_json(folder / "results.json", results)
    return results


def checked_contenders(
    scenario: Scenario,
    recipe: Recipe,
    methods: Sequence[str],
    policies: Mapping[str, Any],
    seeds: int,
    episodes: int,
) -> dict[str, list[Any]]:
    """Return the policies that need no training. Refuse now what would fail after the training."""
    script = baseline_script(scenario)
    contenders = {script: [script]} | {name: [policy] for name, policy in policies.items()}
    if seeds < 1 or episodes < 1:
        raise ValueError(f"seeds and episodes must be at least 1, got {seeds} and {episodes}")
    if recipe.opponent:
        raise ValueError("opponent: compare trains teams; `robust-swarm attack` trains attackers")
    if is_unshielded(recipe.shield):
        raise ValueError("shield: compare needs a shield to set against none")
    for method in methods:
        if method not in METHODS:
            raise ValueError(unknown("method", method, METHODS))
    stored_shield(recipe.shield)
    simulator = simulator_for(scenario, 1, recipe.whole_shield, recipe.rig)
    simulator.reset([0])
    for (policy,) in contenders.values():
        batch_policy(policy, scenario).act(simulator)
    return contenders


def _training_row(method: str, folders: list[Path]) -> dict[str, Any]:
    rows = [row for folder in folders for row in read_curve(folder)]
    totals = {f"{key}_steps": f"train_{key}" for key in KINDS} | {
        "world_steps": "train_world_steps"
    }
    counts = {name: int(sum(row[key] or 0 for row in rows)) for name, key in totals.items()}
    if "train_barrier_breach" in rows[0]:
        counts["barrier_breach_steps"] = int(sum(row["train_barrier_breach"] or 0 for row in rows))
    return {"policy": method, "runs": len(folders), **counts}


def _lost_episodes(evaluations: Mapping[tuple[str, str], list[Evaluation]]) -> list[str]:
    counts = {cell: sum(len(e.lost) for e in found) for cell, found in evaluations.items()}
    return [f"{n} episodes of {p} with shield {s} were lost" for (p, s), n in counts.items() if n]


def _save(
    folder: Path, results: dict[str, Any], evaluations: Mapping[tuple[str, str], list[Evaluation]]
) -> None:
    write_json(folder / "results.json", results)
    episodes = [
        {"policy": policy, "shield": shield, "run": run, **episode}
        for (policy, shield), found in evaluations.items()
        for run, evaluation in enumerate(found)
        for episode in evaluation.episodes
    ]
    means = with_all_ends(results["rows"])
    for name, rows in {
        "results": means,
        "training": results["training"],
        "episodes": episodes,
    }.items():
        with unless_in_use():
            write_csv(folder / f"{name}.csv", rows)
