"""Run methods, each with its seeds, under the conditions of a suite."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.files import file_name, unless_in_use, write_csv, write_json
from robust_swarm_env._support.quiet import quietly
from robust_swarm_env._support.schema import FORMAT, one_line
from robust_swarm_env._support.settings import merge
from robust_swarm_env._support.values import is_same
from robust_swarm_env.filters._names import stored_shield
from robust_swarm_env.scenario.components import with_own_objects
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario, keywords_of

from . import variation
from ._suite_files import FRESH, MEAN, WORST, Suite
from .evaluation.episodes import merit_of
from .evaluation.evaluating import Evaluation, EvaluationSpec, across_seeds
from .evaluation.statistics import bootstrap_interval, with_all_ends
from .learning.launch import prepare
from .learning.runs import versions
from .learning.sweep import train_all
from .robots.config import RobotConfig

Row = dict[str, Any]
# A method, a shield and a condition.
Cell = tuple[str, str, str]


@dataclass(frozen=True)
class SuitePlan:
    """``methods`` has each one's policies, one a seed, and ``shields`` each one by its label."""

    suite: Suite
    scenario: Scenario
    methods: Mapping[str, Sequence[Any]]
    shields: Mapping[str, Any]
    episodes: int
    rig: RobotConfig | None = None
    fresh_attackers: int = 0


def condition_scenarios(suite: Suite, scenario: Scenario) -> dict[str, Scenario]:
    """Return the scenario under each condition. None may replace a key that the user has set."""
    given = keywords_of(scenario)
    scenarios = {}
    for name, keys in suite.conditions.items():
        for key in given.keys() & keys.keys():
            own, theirs = {key: given[key]}, {key: keys[key]}
            if not is_same(merge(own, theirs), merge(theirs, own)):
                raise ValueError(f"{key}: the suite sets this itself, in its condition {name!r}")
        try:
            scenarios[name] = load_scenario(scenario, **keys)
            # A misspelt class is a mistake in the suite, and no limit of a policy.
            with_own_objects(scenarios[name])
        except ValueError as error:
            raise ValueError(f"the suite's condition {name!r}: {error}") from None
    return scenarios


def run_suite(folder: Path, plan: SuitePlan, workers: int | None, address: str | None) -> Row:
    """Evaluate what ``folder`` lacks, write the report, and return what ``results.json`` holds."""
    specs, refusals = _specs(plan)
    if plan.fresh_attackers:
        specs |= _against_fresh_attackers(folder, plan, workers, address)
    flat = [(cell, spec) for cell, own in specs.items() for spec in own]
    labels = [(cell, variation.stored_as(spec), plan.rig) for cell, spec in flat]
    how = plan.episodes, plan.suite.seed, workers, address
    done = iter(variation.evaluate_stored(folder, [spec for _, spec in flat], labels, *how))
    evaluations = {cell: [next(done) for _ in own] for cell, own in specs.items()}
    for cell, found in list(evaluations.items()):
        if any(evaluation.lost for evaluation in found):
            refusals[cell] = "a worker died; resume to play its episodes"
            del evaluations[cell]
    if not evaluations:
        raise ValueError(f"no condition of the suite can run: {next(iter(refusals.values()))}")

    merit = merit_of(plan.scenario, next(iter(evaluations.values()))[0].episodes[0])
    for cell in (cell for cell in evaluations if cell[2] == FRESH):
        evaluations[cell] = _worst_of_each(evaluations[cell], plan.fresh_attackers, merit)
    rows = [
        row
        for method in plan.methods
        for shield in plan.shields
        for row in _rows(plan, method, shield, evaluations, refusals, merit)
    ]
    results = {
        "format": FORMAT,
        "suite": plan.suite.name,
        "scenario": plan.scenario.name,
        "episodes": plan.episodes,
        "suite_episodes": plan.suite.episodes,
        "shields": {label: stored_shield(shield) for label, shield in plan.shields.items()},
        "merit": merit,
        "rows": rows,
        "versions": versions(),
    }
    _save(folder, plan, results, evaluations)
    return results


def _specs(plan: SuitePlan) -> tuple[dict[Cell, list[EvaluationSpec]], dict[Cell, str]]:
    """Return what can run, and why each other cell cannot."""
    specs, refusals = {}, {}
    for condition, scenario in condition_scenarios(plan.suite, plan.scenario).items():
        for method, policies in plan.methods.items():
            for label, shield in plan.shields.items():
                own = [EvaluationSpec(policy, scenario, shield, plan.rig) for policy in policies]
                try:
                    with quietly():
                        for spec in own:
                            variation.try_out(spec)
                except ValueError as error:
                    refusals[method, label, condition] = one_line(error)
                else:
                    specs[method, label, condition] = own
    return specs, refusals


def _against_fresh_attackers(
    folder: Path, plan: SuitePlan, workers: int | None, address: str | None
) -> dict[Cell, list[EvaluationSpec]]:
    """Train attackers against each policy behind each shield, in the scenario as it is."""
    specs: dict[Cell, list[EvaluationSpec]] = {}
    with quietly():
        attacked = load_scenario(plan.scenario, attack="agent")
    for method, policies in plan.methods.items():
        for label, shield in plan.shields.items():
            specs[method, label, FRESH] = []
            for policy in policies:
                if not isinstance(policy, str | os.PathLike):
                    raise ValueError("fresh_attackers: need the policy as a name, a run or a file")
                keys = {"opponent": policy, "shield": shield}
                scenario, recipe = prepare(attacked, None, keys)
                own = folder / "attackers" / file_name(f"{policy} {label}")
                seeds = range(plan.fresh_attackers)
                runs, lost = train_all(
                    own, scenario, recipe, keys, {"seed": {}}, seeds, workers, address, True
                )
                if lost:
                    raise ValueError(lost[0])
                spec = EvaluationSpec(policy, scenario, shield, plan.rig)
                specs[method, label, FRESH] += [
                    replace(spec, scenario=load_scenario(scenario, attack=run))
                    for run in runs["seed"]
                ]
    return specs


def _worst_of_each(found: list[Evaluation], attackers: int, merit: str) -> list[Evaluation]:
    groups = [found[k : k + attackers] for k in range(0, len(found), attackers)]
    return [min(group, key=lambda x: x.summary[merit]) for group in groups]


def _rows(
    plan: SuitePlan,
    method: str,
    shield: str,
    evaluations: Mapping[Cell, list[Evaluation]],
    refusals: Mapping[Cell, str],
    merit: str,
) -> list[Row]:
    """Return a row for each condition, then the mean and the worst."""
    label = {"policy": method, "shield": shield}
    rows = []
    for condition in [*plan.suite.conditions, *([FRESH] if plan.fresh_attackers else [])]:
        cell = method, shield, condition
        if cell in refusals:
            rows.append(_empty_row(label, condition, merit, f"cannot run: {refusals[cell]}"))
        else:
            figures = across_seeds(method, shield, evaluations[cell])
            rows.append(label | {"condition": condition} | figures | {"note": ""})
    if missing := [row["condition"] for row in rows if row["note"]]:
        note = f"none, since it cannot run in {', '.join(missing)}"
        return rows + [_empty_row(label, name, merit, note) for name in (MEAN, WORST)]
    fixed = [evaluations[method, shield, condition] for condition in plan.suite.conditions]
    mean = label | {"condition": MEAN} | _mean_row(fixed, merit) | {"note": ""}
    return [*rows, mean, label | {"condition": WORST} | _worst_row(rows, merit)]


def _worst_row(rows: Sequence[Row], merit: str) -> Row:
    """The lowest score and the most unsafe episodes may come from different conditions."""
    lowest = min(rows, key=lambda row: row[merit])
    unsafest = max(rows, key=lambda row: row["unsafe"])
    row = {key: lowest[key] for key in ("seeds", merit, f"{merit}_interval")}
    row |= {key: unsafest[key] for key in ("unsafe", "unsafe_interval")}
    return row | {"note": f"least in {lowest['condition']}"}


def _empty_row(label: Row, condition: str, merit: str, note: str) -> Row:
    return label | {"condition": condition, merit: None, "unsafe": None, "note": note}


def _mean_row(by_condition: Sequence[Sequence[Evaluation]], merit: str) -> Row:
    row: Row = {"seeds": len(by_condition[0])}
    for key in (merit, "unsafe"):
        values = [[[e[key] for e in run.episodes] for run in runs] for runs in by_condition]
        # (seeds, episodes). The interval is over the seeds, or else over the episodes.
        means = np.mean(values, axis=0)
        samples = means.mean(axis=1) if len(means) > 1 else means[0]
        row[key] = float(means.mean())
        row[f"{key}_interval"] = bootstrap_interval(samples.tolist())
    return row


def _save(
    folder: Path, plan: SuitePlan, results: Row, evaluations: Mapping[Cell, list[Evaluation]]
) -> None:
    # Imported here because matplotlib is slow to load.
    from .reports._suite import write_suite_report

    write_json(folder / "results.json", results)
    episodes = [
        {"policy": method, "shield": shield, "condition": condition, "run": run, **episode}
        for (method, shield, condition), found in evaluations.items()
        for run, evaluation in enumerate(found)
        for episode in evaluation.episodes
    ]
    for name, rows in {"results": with_all_ends(results["rows"]), "episodes": episodes}.items():
        with unless_in_use():
            write_csv(folder / f"{name}.csv", rows)
    write_suite_report(folder, results, plan.scenario, evaluations)
