"""The subcommands that run policies. Each returns what ``--json`` prints, or prints for people."""

import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import write_csv
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.agents.scripted import baseline_script
from robust_swarm_env.filters import Shield, make_shield
from robust_swarm_env.filters.factory import DEFAULT_SHIELD, SHIELD_KINDS, shield_name
from robust_swarm_env.filters.setpoint import NO_BOUND
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import require_rebuildable
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.train.comparison import compare as run_comparison
from robust_swarm_env.train.evaluation.episodes import styles_of
from robust_swarm_env.train.evaluation.evaluating import EvaluationSpec, evaluate_all, scenario_for
from robust_swarm_env.train.learning.launch import launch, prepare
from robust_swarm_env.train.learning.recipe import load_recipe
from robust_swarm_env.train.learning.runs import fresh_folder, read_curve, read_run
from robust_swarm_env.train.reports.tables import (
    print_table,
    result_columns,
    training_columns,
    warn_f_local,
)
from robust_swarm_env.train.robots.config import RobotConfig, make_robot_config

from .overrides import recipe_keys, scenario_keys

Result = dict[str, Any]


def demo(args: Namespace) -> Result:
    from robust_swarm_env.train.reports.demo import save_demo

    scenario, recipe = prepare(args.scenario, None, recipe_keys(args))
    folder = args.out or fresh_folder("demo")
    launch(folder, scenario, recipe, args.seed, progress=True, command=args.command)
    script = baseline_script(scenario)
    names = {"trained": folder, script: script}
    cells = [(name, shield) for name in names for shield in (recipe.shield, "none")]
    specs = [EvaluationSpec(names[name], scenario, shield) for name, shield in cells]
    found = evaluate_all(specs, args.episodes, workers=1)
    rows = [{"policy": p, "shield": s, **e.summary} for (p, s), e in zip(cells, found, strict=True)]
    save_demo(folder / "demo.gif", folder, scenario, recipe.shield, found[:2])
    result = {"format": FORMAT, "rows": rows, **_run_summary(folder)}
    if not args.json:
        print_table(
            rows,
            result_columns(rows, scenario)[:-2],
            f"{scenario.name}, {args.episodes} unseen episodes",
            styles_of(scenario),
        )
        print(f"Violations during training: {result['training_violations']}")
        print(f"Run folder: {folder}\nVideo: {folder / 'demo.gif'}")
    return result


def train(args: Namespace) -> Result:
    if args.resume and args.scenario is None:
        has_others = args.set or args.recipe or args.out or args.seed is not None
        if has_others or recipe_keys(args).keys() - {"steps"}:
            raise ValueError(
                "--resume takes its settings from the run folder; give it alone, or with --steps"
            )
        folder = args.resume
        require_rebuildable(folder / "scenario.toml")
        scenario, recipe, stored = read_run(folder)
        recipe, seed = load_recipe(recipe, **recipe_keys(args)), stored["seed"]
    elif args.resume or args.scenario is None:
        raise ValueError("give a scenario to start a run, or --resume RUN alone to go on with one")
    else:
        source = load_scenario(args.scenario, **scenario_keys(args))
        scenario, recipe = prepare(source, args.recipe, recipe_keys(args))
        folder, seed = args.out or fresh_folder(scenario.name), args.seed or 0
    try:
        resume = bool(args.resume)
        launch(folder, scenario, recipe, seed, resume=resume, progress=True, command=args.command)
    except KeyboardInterrupt:
        if (folder / "run.json").exists():
            print(f"To go on: robust-swarm train --resume {folder}", file=sys.stderr)
        raise
    result = {"format": FORMAT, **_run_summary(folder)}
    if not args.json:
        print(
            f"Trained {result['steps']:,} steps, with {result['training_violations']} violations."
        )
        usual = shield_name(DEFAULT_SHIELD, scenario), "none"
        own = "" if recipe.shield in usual else f" --shield {recipe.shield} none"
        against = f"{recipe.opponent} --scenario {folder / 'scenario.toml'} --set attack="
        print(f"Next: robust-swarm evaluate {against if recipe.opponent else ''}{folder}{own}")
    return result


def evaluate(args: Namespace) -> Result:
    specs = evaluation_specs(args)
    scenario = specs[0].scenario
    found = evaluate_all(specs, args.episodes, args.seed, args.workers, args.address)
    cells = [
        ({"policy": args.policy, "shield": s}, e) for s, e in zip(args.shield, found, strict=True)
    ]
    rows = [label | e.summary | {"lost": len(e.lost)} for label, e in cells]
    if args.csv:
        write_csv(args.csv, [label | episode for label, e in cells for episode in e.episodes])
    if not args.json:
        title = f"{args.policy} on {scenario.name}, {args.episodes} unseen episodes"
        print_table(rows, result_columns(rows, scenario)[1:], title, styles_of(scenario))
        warn_f_local(rows)
    return {"format": FORMAT, "scenario": scenario.name, "rows": rows}


def evaluation_specs(args: Namespace) -> list[EvaluationSpec]:
    """Return what ``evaluate`` runs behind each shield, and put their names in ``args``."""
    policy = _normalized(args.policy, args)
    scenario = scenario_for(policy, args.scenario, **scenario_keys(args))
    hint_own_shield(policy, scenario, args)
    args.shield = [shield_name(name, scenario) for name in args.shield]
    return [
        EvaluationSpec(policy, scenario, shield, _rig(args, scenario))
        for shield in _shields(args.shield, scenario, args)
    ]


def simulate(args: Namespace) -> Result:
    from robust_swarm_env.train.evaluation.recording import record, save_gif, save_trajectory

    require_gif(args.video)
    scenario = load_scenario(args.scenario, **scenario_keys(args))
    args.shield = shield_name(args.shield, scenario)
    policy, (shield,) = _normalized(args.policy, args), _shields([args.shield], scenario, args)
    hint_own_shield(policy, scenario, args)
    recording = record(policy, scenario, shield, args.seed, _rig(args, scenario), args.episode)
    row = {"policy": args.policy, "shield": args.shield, **recording.outcome()}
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
        for path in filter(None, (args.csv, args.video)):
            print(f"Saved {path}")
    return {"format": FORMAT, "scenario": scenario.name, **row, "f_local": f_local}


def compare(args: Namespace) -> Result:
    scenario = load_scenario(args.scenario, **scenario_keys(args))
    folder = args.out or fresh_folder(f"compare-{scenario.name}")
    if args.resume and not args.out:
        raise ValueError("--resume needs the comparison's folder as --out")
    results = compare_into(args, scenario, folder)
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
        print(f"Report: {folder / 'report.html'}")
    return results


def compare_into(args: Namespace, scenario: Scenario, folder: Path) -> Result:
    names = ("recipe", "seeds", "episodes", "methods", "workers", "address", "resume", "first_seed")
    options = {name: getattr(args, name) for name in names} | recipe_keys(args)
    return run_comparison(scenario, folder, policies=own_policies(args), **options)


def own_policies(args: Namespace) -> dict[str, Any]:
    if args.vec_normalize and len(args.policy) != 1:
        raise ValueError("--vec-normalize belongs to one model; give exactly one --policy")
    return {policy: _normalized(policy, args) for policy in args.policy}


def reproduce(args: Namespace) -> Result:
    from robust_swarm_env.train.reproduce import flights, simulations, stress, table_one
    from robust_swarm_env.train.reproduce import reproduce as run

    folder = args.out or fresh_folder("reproduction")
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


def _shields(names: list[str], scenario: Scenario, args: Namespace) -> list[str | Shield]:
    given = {key: value for key in ("rounds", "lease") if (value := getattr(args, key)) is not None}
    taken = {x: {k: given[k] for k in given if k in SHIELD_KINDS[x].options} for x in names}
    if given.keys() - {key for options in taken.values() for key in options}:
        raise ValueError("--rounds and --lease belong to --shield local, and --lease to radio too")
    return [make_shield(x, scenario, **taken[x]) if taken[x] else x for x in names]


def hint_own_shield(policy: Any, scenario: Scenario, args: Namespace) -> None:
    """Say so if the default shield is not the one that a policy learned behind."""
    if not any(word.startswith("--sh") for word in args.command):
        loaded = load_any(policy, scenario)
        own = loaded.about.get("shield") if isinstance(loaded, Policy) else None
        if own not in (None, shield_name(DEFAULT_SHIELD, scenario), "none"):
            warnings.warn(f"this policy learned behind {own!r}; add --shield {own}", stacklevel=1)


def _rig(args: Namespace, scenario: Scenario) -> RobotConfig | None:
    rig = make_robot_config(args.robot, args.noise or 0.0, args.delay or 0.0, args.wind or 0.0)
    if rig and not scenario.tracking_error:
        warnings.warn(NO_BOUND, stacklevel=1)
    return rig


def _run_summary(folder: Path) -> Result:
    curve = read_curve(folder)
    broken = sum(row.get(f"train_{x}") or 0 for row in curve for x in (*KINDS, "barrier_breach"))
    return {
        "run": str(folder),
        "steps": int(curve[-1]["steps"] or 0),
        "training_violations": int(broken),
    }
