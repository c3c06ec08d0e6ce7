"""``evaluate`` and ``compare`` over the grid of settings that ``--vary`` gives."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import write_csv
from robust_swarm_env._support.schema import one_line
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train import variation
from robust_swarm_env.train.comparison import checked_contenders
from robust_swarm_env.train.evaluation.episodes import styles_of
from robust_swarm_env.train.evaluation.ranking import rank
from robust_swarm_env.train.learning.feasibility import require_fit
from robust_swarm_env.train.learning.launch import prepare
from robust_swarm_env.train.learning.runs import fresh_folder, require_empty
from robust_swarm_env.train.reports.tables import grid_columns, print_table, warn_f_local

from . import commands
from .commands import Result, compare_into, evaluation_specs, own_policies
from .overrides import recipe_keys, scenario_keys, variants


def evaluate(args: Namespace) -> Result:
    if not args.vary:
        if args.out or args.resume:
            raise ValueError("--out and --resume belong to --vary; --csv saves the episodes")
        return commands.evaluate(args)
    specs, labels = [], []
    for point, own in variants(args):
        with _at(point):
            for spec, shield in zip(evaluation_specs(own), own.shield, strict=True):
                variation.try_out(spec)
                specs.append(spec)
                labels.append((point, {"policy": args.policy, "shield": shield}))
    folder = _grid_folder(args, f"evaluate-{specs[0].scenario.name}")
    flags = [getattr(args, key) for key in ("robot", "noise", "delay", "wind", "rounds", "lease")]
    how = args.episodes, args.seed, args.workers, args.address
    found = variation.evaluate_stored(folder, specs, [(x, flags) for x in labels], *how)
    cells = list(zip(labels, found, strict=True))
    rows = [variation.labelled(p, x | variation.with_intervals(e)) for (p, x), e in cells]
    if args.csv:
        each = [variation.labelled(p, x | one) for (p, x), e in cells for one in e.episodes]
        write_csv(args.csv, each)
    lost = sum(len(e.lost) for e in found)
    notes = [f"{lost} episodes were lost; resume to play them"] * bool(lost)
    return _finish_grid(args, folder, [spec.scenario for spec in specs], rows, notes, {})


def compare(args: Namespace) -> Result:
    if not args.vary:
        return commands.compare(args)
    points, scenarios = variants(args), []
    for point, own in points:
        with _at(point):
            source = load_scenario(own.scenario, **scenario_keys(own))
            scenario, recipe = prepare(source, own.recipe, recipe_keys(own))
            checked_contenders(scenario, recipe, args.methods, own_policies(own), 1, 1)
            if args.methods:
                require_fit(scenario, recipe)
            scenarios.append(source)
    folder, rows, lost = _grid_folder(args, f"compare-{scenario.name}"), [], []
    merits, strata = set(), dict[tuple[str, str], list[Any]]()
    for (point, own), source in zip(points, scenarios, strict=True):
        results = compare_into(own, source, folder / variation.folder_name(point))
        rows += [variation.labelled(point, row) for row in results["rows"]]
        lost += results["lost"]
        merits.add(results["merit"])
        for own_scores in (x for x in results["scores"] if x["runs"]):
            cell = own_scores["policy"], own_scores["shield"]
            strata.setdefault(cell, []).append(own_scores["runs"])
    # Scores of different kinds cannot be pooled.
    ranking = {"merit": merits.pop(), **rank(strata)} if len(merits) == 1 else {}
    return _finish_grid(args, folder, scenarios, rows, lost, ranking)


@contextmanager
def _at(point: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        where = ", ".join(f"{key}={value}" for key, value in point.items())
        raise ValueError(f"with {where}: {one_line(error)}") from None


def _grid_folder(args: Namespace, name: str) -> Path:
    if args.resume and not args.out:
        raise ValueError("--resume needs the folder as --out")
    folder: Path = args.out or fresh_folder(name)
    if not args.resume:
        require_empty(folder, "resume it, or choose another folder")
    return folder


def _finish_grid(
    args: Namespace,
    folder: Path,
    scenarios: list[Scenario],
    rows: list[Result],
    lost: list[str],
    ranking: Result,
) -> Result:
    results = variation.save_grid(folder, scenarios, len(args.vary), rows, lost, ranking)
    if not args.json:
        columns = grid_columns(results, scenarios[0])
        columns = columns[: columns.index("unsafe") + 1]
        # As text, the varied keys are repeated in each group of a narrow table.
        shown = [row | {key: str(row[key]) for key in results["varied"]} for row in rows]
        title = f"{scenarios[0].name}, {args.episodes} unseen episodes"
        print_table(shown, columns, title, styles_of(*scenarios))
        warn_f_local(rows)
        print(f"Table: {folder / 'results.csv'}\nReport: {folder / 'report.html'}")
    return results
