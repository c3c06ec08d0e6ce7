"""``evaluate`` and ``compare`` over the grid of ``--vary``, or on a suite."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import write_csv
from robust_swarm_env._support.settings import path_of, value_at
from robust_swarm_env.filters._names import ALIASES, shield_label
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import attacker_files, scenario_toml
from robust_swarm_env.train import variation
from robust_swarm_env.train._evaluate import method_name, seeds_of
from robust_swarm_env.train._suite_files import (
    Suite,
    check_suite_options,
    load_suite,
    suite_episodes,
)
from robust_swarm_env.train._suites import SuitePlan, run_suite
from robust_swarm_env.train.comparison import ComparisonPlan
from robust_swarm_env.train.evaluation.episodes import styles_of
from robust_swarm_env.train.evaluation.evaluating import EvaluationSpec
from robust_swarm_env.train.evaluation.ranking import rank
from robust_swarm_env.train.learning._minibatch import used_minibatch
from robust_swarm_env.train.learning.feasibility import require_fit
from robust_swarm_env.train.learning.recipe import stored_recipe
from robust_swarm_env.train.learning.runs import output_folder, require_empty
from robust_swarm_env.train.reports.tables import (
    grid_columns,
    print_table,
    warn_f_local,
    with_exact_labels,
)

from . import commands
from .commands import Result, compare_into, comparison_plan, evaluation_specs
from .overrides import shield_from_text, variants


def evaluate(args: Namespace) -> Result:
    args.policies = seeds_of(args.policy, args.vec_normalize)
    args.policy = method_name(args.policies)
    suite = load_suite(args.suite) if args.suite else None
    check_suite_options(suite, bool(args.vary), args.seed, args.fresh_attackers)
    if suite:
        return _evaluate_on_suite(args, suite)
    if not args.vary:
        if args.out or args.resume:
            raise ValueError(
                "--out and --resume belong to --vary or --suite; --csv saves the episodes"
            )
        return commands.evaluate(args)
    cells = []
    for point, own in variants(args):
        with variation.at_point(point):
            for specs, shield in zip(evaluation_specs(own), own.shield, strict=True):
                cells.append((point, {"policy": args.policy, "shield": shield}, specs))
    _require_effect([(point, _in_force(specs[0])) for point, _, specs in cells])
    scenarios = [specs[0].scenario for _, _, specs in cells]
    how = args.episodes, args.seed, args.workers, args.address
    with _grid_folder(args, f"evaluate-{scenarios[0].name}") as folder:
        results, episodes = variation.evaluate_grid(folder, cells, *how)
    if args.csv:
        write_csv(args.csv, episodes)
    return _show_grid(args, folder, scenarios, results)


def _evaluate_on_suite(args: Namespace, suite: Suite) -> Result:
    if args.csv:
        raise ValueError("--csv: a suite writes episodes.csv into its folder")
    by_shield = evaluation_specs(args, suite)
    first = by_shield[0]
    plan = SuitePlan(
        suite,
        first[0].scenario,
        {args.policy: [spec.policy for spec in first]},
        {label: specs[0].shield for label, specs in zip(args.shield, by_shield, strict=True)},
        suite_episodes(suite, args.episodes),
        first[0].rig,
        args.fresh_attackers,
    )
    with _grid_folder(args, f"evaluate-{plan.scenario.name}") as folder:
        results = run_suite(folder, plan, args.workers, args.address)
    if not args.json:
        commands.print_suite(results, plan.scenario, folder)
    return results


def compare(args: Namespace) -> Result:
    _settle_shields(args)
    suite = load_suite(args.suite) if args.suite else None
    check_suite_options(suite, bool(args.vary), 0, args.fresh_attackers)
    if not args.vary:
        return commands.compare(args)
    plans = []
    for point, own in variants(args):
        with variation.at_point(point):
            plan = comparison_plan(own)
            _require_unchanged_by_methods(point, plan)
            if args.methods:
                require_fit(plan.scenario, plan.recipe)
            # marl-eval takes the files of one task for further seeds.
            plans.append((point, replace(plan, task=f"{plan.task}_{variation.folder_name(point)}")))
    _require_effect([(point, _in_force(plan)) for point, plan in plans])

    with _grid_folder(args, f"compare-{plan.scenario.name}") as folder:
        found = [compare_into(args, plan, folder / variation.folder_name(x)) for x, plan in plans]
    cells = []
    strata: dict[tuple[str, str], list[Any]] = {}
    for (point, _), results in zip(plans, found, strict=True):
        cells += [(point, row) for row in results["rows"]]
        for scores in (x for x in results["scores"] if x["runs"]):
            strata.setdefault((scores["policy"], scores["shield"]), []).append(scores["runs"])
    # Scores of different kinds cannot be pooled.
    merits = {results["merit"] for results in found}
    ranking = {"merit": merits.pop(), **rank(strata)} if len(merits) == 1 else {}
    lost = [line for results in found for line in results["lost"]]
    scenarios = [plan.scenario for _, plan in plans]
    rows = variation.all_labelled(cells)
    results = variation.save_grid(folder, scenarios, len(args.vary), rows, lost, ranking)
    return _show_grid(args, folder, scenarios, results)


def _settle_shields(args: Namespace) -> None:
    """Read ``--shield``, whose last word may be the scenario."""
    if args.scenario is None and len(args.shield or ()) > 1:
        args.scenario = args.shield.pop()
    if args.scenario is None:
        raise ValueError("name a scenario to compare on")
    if args.shield:
        args.shield = [shield_from_text(text) for text in args.shield]


def _in_force(point: EvaluationSpec | ComparisonPlan) -> str:
    """Describe all the settings with which a point of the grid really runs."""
    s = point.scenario
    world = scenario_toml(s), attacker_files(s)
    if isinstance(point, EvaluationSpec):
        return repr((world, shield_label(point.shield)))
    recipe = stored_recipe(point.recipe)
    recipe["ppo"]["batch_size"] = used_minibatch(s, point.recipe)
    return repr((world, recipe, list(point.shields)))


def _require_effect(points: list[tuple[dict[str, Any], str]]) -> None:
    """Refuse a grid in which two labels would stand for the same settings."""
    labels: dict[str, dict[str, Any]] = {}
    for point, settings in points:
        other = labels.setdefault(settings, point)
        for key in (key for key in point if point[key] != other[key]):
            values = f"{other[key]} and {point[key]}"
            raise ValueError(f"--vary: {key} = {values} come to the same settings")


def _require_unchanged_by_methods(point: dict[str, Any], plan: ComparisonPlan) -> None:
    for key in point:
        path = path_of(key)
        # A policy that is trained with no shield is still run behind it.
        if path[0] == "shield" or path[0].removeprefix("shield_") in ALIASES:
            continue
        for method, keys in plan.methods.items():
            if path[0] in keys and (len(path) == 1 or value_at(keys, path) is not None):
                raise ValueError(f"the method {method!r} sets {key} itself; choose other --methods")


@contextmanager
def _grid_folder(args: Namespace, name: str) -> Iterator[Path]:
    if args.resume and not args.out:
        raise ValueError("--resume needs the folder as --out")
    with output_folder(args.out, name) as folder:
        if not args.resume:
            require_empty(folder, "resume it, or choose another folder")
        yield folder


def _show_grid(args: Namespace, folder: Path, scenarios: list[Scenario], results: Result) -> Result:
    rows = results["rows"]
    if not args.json:
        columns = grid_columns(results, scenarios[0])
        columns = columns[: columns.index("unsafe") + 1]
        # As text, the varied keys are repeated in each group of a narrow table.
        shown = with_exact_labels(rows, results["varied"])
        title = f"{scenarios[0].name}, {args.episodes} unseen episodes"
        print_table(shown, columns, title, styles_of(*scenarios))
        warn_f_local(rows)
        print(f"Table: {folder / 'results.csv'}\nReport: {folder / 'report.html'}")
    return results
