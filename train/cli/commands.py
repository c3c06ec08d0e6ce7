"""The subcommands that run policies. Each returns what ``--json`` prints, or prints for people."""

import shlex
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.files import write_csv
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.agents.scripted import baseline_script
from robust_swarm_env.filters._names import (
    DEFAULT_SHIELD,
    NO_SHIELD,
    is_unshielded,
    shield_label,
    shield_name,
    stored_shield,
    takes_setting,
    with_settings,
)
from robust_swarm_env.filters.setpoint import NO_BOUND
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import require_rebuildable
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.train._evaluate import scenario_of_seeds
from robust_swarm_env.train._suite_files import Suite
from robust_swarm_env.train.comparison import (
    ComparisonPlan,
    plan_comparison,
    run_comparison,
    training_seeds,
    with_suite,
)
from robust_swarm_env.train.evaluation._own_shield import (
    shield_argument,
    shields_for_policy,
    shields_for_seeds,
)
from robust_swarm_env.train.evaluation.episodes import merit_of, styles_of
from robust_swarm_env.train.evaluation.evaluating import EvaluationSpec, evaluate_all, scenario_for
from robust_swarm_env.train.learning.launch import launch, prepare
from robust_swarm_env.train.learning.recipe import Recipe, load_recipe
from robust_swarm_env.train.learning.runs import output_folder, read_curve, read_run
from robust_swarm_env.train.reports.tables import (
    print_table,
    result_columns,
    suite_columns,
    suite_title,
    training_columns,
    warn_f_local,
)
from robust_swarm_env.train.robots.config import RobotConfig, make_robot_config
from robust_swarm_env.train.variation import joined, with_intervals

from .overrides import recipe_keys, scenario_keys

Result = dict[str, Any]


def demo(args: Namespace) -> Result:
    from robust_swarm_env.train.reports.demo import conclusion, rivals_for, save_rivalry

    scenario, recipe = prepare(args.scenario, None, recipe_keys(args))
    with output_folder(args.out, "demo") as folder:
        launch(folder, scenario, recipe, args.seed, progress=True, command=args.command)
    script = baseline_script(scenario)
    policies = {"trained": folder, script: script}
    cells = [(name, shield) for name in policies for shield in (recipe.whole_shield, NO_SHIELD)]
    policies |= (rivals := rivals_for(scenario))
    cells += [(name, NO_SHIELD) for name in rivals]
    specs = [EvaluationSpec(policies[name], scenario, shield, recipe.rig) for name, shield in cells]
    found = evaluate_all(specs, args.episodes, workers=1)
    rows = [
        {"policy": name, "shield": shield_label(shield), **evaluation.summary}
        for (name, shield), evaluation in zip(cells, found, strict=True)
    ]
    merit = merit_of(scenario, rows[0])
    unshielded = [k for k, row in enumerate(rows) if row["shield"] == NO_SHIELD]
    best = max(unshielded, key=lambda k: rows[k][merit])
    titles = {"trained, shield on": 0, f"{rows[best]['policy']}, no shield": best}
    save_rivalry(folder / "demo.gif", {title: (specs[k], found[k]) for title, k in titles.items()})
    result = {"format": FORMAT, "rows": rows, **_run_summary(folder)}
    if not args.json:
        columns = result_columns(rows, scenario)
        shown = [key for key in columns if key in ("policy", "shield", "success", "time", merit)]
        shown += ["unsafe", "robustness", "collision", "consensus_error"]
        title = f"{scenario.name}, {args.episodes} unseen episodes"
        print_table(rows, shown, title, styles_of(scenario))
        print(conclusion(rows[0], rows[best], merit, styles_of(scenario)))
        print(f"Violations during training: {result['training_violations']}")
        print(f"Run folder: {folder}\nVideo: {folder / 'demo.gif'}")
    return result


def train(args: Namespace) -> Result:
    if args.resume and args.scenario is None:
        has_others = args.set or args.recipe or args.out or args.seed is not None
        if has_others or args.vec_normalize or recipe_keys(args).keys() - {"steps"}:
            raise ValueError(
                "--resume takes its settings from the run folder; give it alone, or with --steps"
            )
        folder = args.resume
        require_rebuildable(folder / "scenario.toml")
        scenario, recipe, stored = read_run(folder)
        recipe = load_recipe(recipe, **recipe_keys(args))
        seed = stored["seed"]
    elif args.resume or args.scenario is None:
        raise ValueError("give a scenario to start a run, or --resume RUN alone to go on with one")
    else:
        source = load_scenario(args.scenario, **scenario_keys(args))
        keys = recipe_keys(args)
        if args.vec_normalize:
            keys["vec_normalize"] = args.vec_normalize
        scenario, recipe = prepare(source, args.recipe, keys)
        folder = args.out
        seed = args.seed or 0
    with output_folder(folder, scenario.name) as folder:
        try:
            resume = bool(args.resume)
            launch(
                folder, scenario, recipe, seed, resume=resume, progress=True, command=args.command
            )
        except KeyboardInterrupt:
            if (folder / "run.json").exists():
                print(f"To go on: robust-swarm train --resume {folder}", file=sys.stderr)
            raise
    result = {"format": FORMAT, **_run_summary(folder)}
    if not args.json:
        print(
            f"Trained {result['steps']:,} steps, with {result['training_violations']} violations."
        )
        print(f"Next: robust-swarm evaluate {_next_arguments(folder, scenario, recipe)}")
    return result


def _next_arguments(folder: Path, scenario: Scenario, recipe: Recipe) -> str:
    """Return the arguments with which ``evaluate`` scores a run as it was trained."""
    words = [str(folder)]
    if recipe.opponent:
        words = [recipe.opponent, "--scenario", str(folder / "scenario.toml")]
        words += ["--set", f"attack={folder}"]
        words += ["--vec-normalize", recipe.vec_normalize] if recipe.vec_normalize else []
    shield = recipe.whole_shield
    if is_unshielded(shield) or shield == shield_name(DEFAULT_SHIELD, scenario):
        return shlex.join(words)
    return f"{shlex.join(words)} --shield {shield_argument(shield)} {NO_SHIELD}"


def evaluate(args: Namespace) -> Result:
    by_shield = evaluation_specs(args)
    specs = [own[0] for own in by_shield]
    scenario = specs[0].scenario
    each = [spec for own in by_shield for spec in own]
    done = iter(evaluate_all(each, args.episodes, args.seed, args.workers, args.address))
    found = [joined([next(done) for _ in own]) for own in by_shield]
    cells = [
        ({"policy": args.policy, "shield": s}, e) for s, e in zip(args.shield, found, strict=True)
    ]
    seeds = len(args.policies)
    rows = [
        label
        | (with_intervals(e) | {"seeds": seeds} if seeds > 1 else e.summary)
        | {"lost": len(e.lost)}
        for label, e in cells
    ]
    shields = {x: stored_shield(spec.shield) for x, spec in zip(args.shield, specs, strict=True)}
    if args.csv:
        write_csv(args.csv, [label | episode for label, e in cells for episode in e.episodes])
    if not args.json:
        title = f"{args.policy} on {scenario.name}, {args.episodes} unseen episodes"
        print_table(rows, result_columns(rows, scenario)[1:], title, styles_of(scenario))
        warn_f_local(rows)
        _print_settings(shields)
    return {"format": FORMAT, "scenario": scenario.name, "shields": shields, "rows": rows}


def _print_settings(shields: dict[str, Any]) -> None:
    """Name the settings that a shield's label leaves out."""
    for label, shield in shields.items():
        if shield_label(shield) != label:
            print(f"Here {label} is {shield_label(shield)}.")


def evaluation_specs(args: Namespace, suite: Suite | None = None) -> list[list[EvaluationSpec]]:
    """Return what ``evaluate`` runs, by shield and by seed. Put the shields' labels in ``args``."""
    policies = [_normalized(policy, args) for policy in args.policies]
    scenario = scenario_of_seeds(policies, args.scenario, suite, **scenario_keys(args))
    shields = _shields(args.policies, args.shield, scenario, args)
    args.shield = [shield_label(shield_name(given, scenario)) for given in args.shield]
    rig = _rig(args, scenario)
    return [[EvaluationSpec(x, scenario, shield, rig) for x in policies] for shield in shields]


def print_suite(results: Result, scenario: Scenario, folder: Path) -> None:
    # A cause is too long for a cell.
    rows = [row | {"note": row["note"].partition(": ")[0]} for row in results["rows"]]
    print_table(rows, suite_columns(results), suite_title(results), styles_of(scenario))
    for row in (row for row in results["rows"] if row["note"].startswith("cannot run")):
        print(f"{row['condition']}, shield {row['shield']}: {row['note']}")
    _print_settings(results["shields"])
    print(f"Report: {folder / 'report.html'}")


def simulate(args: Namespace) -> Result:
    from robust_swarm_env.train.evaluation.recording import record, save_gif, save_trajectory

    require_gif(args.video)
    scenario = load_scenario(args.scenario, **scenario_keys(args))
    policy = _normalized(args.policy, args)
    (shield,) = _shields([args.policy], [args.shield], scenario, args)
    args.shield = shield_label(shield_name(args.shield, scenario))
    recording = record(policy, scenario, shield, args.seed, _rig(args, scenario), args.episode)
    row = {"policy": args.policy, "shield": args.shield, **recording.outcome()}
    shields = {args.shield: stored_shield(shield)}
    if args.csv:
        save_trajectory(args.csv, recording)
    if args.video:
        save_gif(args.video, [(args.shield, recording)])
    f_local = all(step.f_local[0] for step in recording.steps)
    if not args.json:
        print_table(
            [row], list(row), f"{scenario.name}, {len(recording.steps)} steps", styles_of(scenario)
        )
        warn_f_local([{"not_f_local": not f_local}])
        _print_settings(shields)
        for path in filter(None, (args.csv, args.video)):
            print(f"Saved {path}")
    return {
        "format": FORMAT,
        "scenario": scenario.name,
        "shields": shields,
        **row,
        "f_local": f_local,
    }


def compare(args: Namespace) -> Result:
    if args.resume and not args.out:
        raise ValueError("--resume needs the comparison's folder as --out")
    plan = comparison_plan(args)
    scenario = plan.scenario
    with output_folder(args.out, f"compare-{scenario.name}") as folder:
        results = compare_into(args, plan, folder)
    if not args.json:
        print_table(
            results["rows"],
            result_columns(results["rows"], scenario),
            f"{scenario.name}, {args.episodes} episodes",
            styles_of(scenario),
        )
        if results["training"]:
            columns = training_columns(results["training"])
            print_table(results["training"], columns, "Violations during training")
        warn_f_local(results["rows"])
        _print_settings(results["shields"])
        print(f"Report: {folder / 'report.html'}")
        if "suite" in results:
            print_suite(results["suite"], scenario, folder / "suite")
    return results


def comparison_plan(args: Namespace) -> ComparisonPlan:
    scenario = load_scenario(args.scenario, **scenario_keys(args))
    keys = recipe_keys(args)
    plan = plan_comparison(scenario, args.recipe, args.methods, own_policies(args), keys)
    return with_suite(plan, args.suite, args.fresh_attackers)


def compare_into(args: Namespace, plan: ComparisonPlan, folder: Path) -> Result:
    seeds = training_seeds(args.seeds, args.first_seed)
    how = args.episodes, args.workers, args.address
    return run_comparison(folder, plan, seeds, *how, resume=args.resume)


def own_policies(args: Namespace) -> dict[str, Any]:
    if args.vec_normalize and len(args.policy) != 1:
        raise ValueError("--vec-normalize belongs to one model; give exactly one --policy")
    return {policy: _normalized(policy, args) for policy in args.policy}


def reproduce(args: Namespace) -> Result:
    from robust_swarm_env.train.reproduce import flights, simulations, stress, table_one
    from robust_swarm_env.train.reproduce import reproduce as run

    with output_folder(args.out, "reproduction") as folder:
        results = run(folder, args.topologies, args.episodes, args.workers)
    if not args.json:
        print_table(results["simulations"], ("experiment", *simulations.COLUMNS), "Simulations")
        if results["flights"]:
            print_table(results["flights"], flights.COLUMNS, flights.TITLE)
        print_table(results["table_1"], table_one.COLUMNS, "Table I")
        print_table(results["stress"], stress.COLUMNS, "Stress policies")
        print(f"Report: {folder / 'report.html'}")
    return results


def export(args: Namespace) -> Result:
    from robust_swarm_env.agents.export import export_onnx

    if args.file.suffix.lower() != ".onnx":
        raise ValueError(f"the file's name must end in .onnx, not {args.file}")
    policy = _normalized(args.policy, args)
    scenario = scenario_for(policy, args.scenario)
    about = export_onnx(load_any(policy, scenario), scenario, args.file)
    if not args.json:
        print(f"Saved {args.file}. The shield is not in it, so filter its actions before use.")
    return {"format": FORMAT, "file": str(args.file), **about}


def require_gif(video: Path | None) -> None:
    if video and video.suffix.lower() != ".gif":
        raise ValueError(f"--video writes a GIF, so its name must end in .gif, not {video}")


def _normalized(policy: str, args: Namespace) -> Any:
    return load_any(policy, None, args.vec_normalize) if args.vec_normalize else policy


def _shields(
    policies: list[Any], asked: list[Any], scenario: Scenario, args: Namespace
) -> list[Any]:
    """Return some shields with all their settings, those of ``--rounds`` and ``--lease`` too."""
    given = {key: value for key in ("rounds", "lease") if (value := getattr(args, key)) is not None}
    taken = [
        {key: given[key] for key in given if takes_setting(shield_name(shield, scenario), key)}
        for shield in asked
    ]
    if given.keys() - {key for settings in taken for key in settings}:
        raise ValueError("--rounds and --lease belong to --shield local, and --lease to radio too")
    whole = [with_settings(*pair) for pair in zip(asked, taken, strict=True)]
    return shields_for_seeds(policies, scenario, whole)


def hint_own_shield(policy: Any, scenario: Scenario, args: Namespace) -> None:
    """Say so if the default shield is not the one that a policy learned behind."""
    if not any(word.startswith("--sh") for word in args.command):
        shields_for_policy(policy, scenario, [DEFAULT_SHIELD])


def _rig(args: Namespace, scenario: Scenario) -> RobotConfig | None:
    rig = make_robot_config(args.robot, args.noise or 0.0, args.delay or 0.0, args.wind or 0.0)
    if rig and not scenario.tracking_error:
        warnings.warn(NO_BOUND, SwarmWarning, stacklevel=1)
    return rig


def _run_summary(folder: Path) -> Result:
    curve = read_curve(folder)
    broken = sum(row.get(f"train_{x}") or 0 for row in curve for x in (*KINDS, "barrier_breach"))
    return {
        "run": str(folder),
        "steps": int(curve[-1]["steps"] or 0),
        "training_violations": int(broken),
    }
