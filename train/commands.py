"""What each subcommand does. Each returns what ``--json`` prints, or prints for people."""

import sys
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from PIL import Image

from .._files import replacing, write_csv, write_text
from .._schema import FORMAT, Table, unknown
from .._toml import merge
from ..agents.learned import pretrained_policies
from ..agents.scripted import SCRIPTS
from ..consensus import is_f_local
from ..filters.factory import SHIELDS
from ..filters.gym_env import shielded_simulator
from ..graph import strong_robustness
from ..loading import builtin_scenarios, load_scenario
from ..monitor import KINDS
from ..scenario import Scenario, ScenarioError
from ..starts import start_faults
from ..witness import witness_at
from .comparison import compare as run_comparison
from .evaluation import Trial, evaluate_all, scenario_for
from .recipe import Recipe, builtin_recipes, load_recipe
from .runs import fresh_folder, read_curve, read_run
from .tables import RESULT_COLUMNS, TRAINING_COLUMNS, print_table
from .training import launch, prepare

Result = dict[str, Any]


def demo(args: Namespace) -> Result:
    from .recording import record, save_gif

    scenario, recipe = prepare("corridor", None, _settings(args))
    folder = args.out or fresh_folder("demo")
    launch(folder, scenario, recipe, args.seed, progress=True, command=args.command)
    names = {"trained": folder, "full-speed": "full-speed"}
    cells = [(name, shield) for name in names for shield in ("certified", "none")]
    trials = [Trial(names[name], scenario, shield) for name, shield in cells]
    found = evaluate_all(trials, args.episodes, workers=1)
    rows = [{"policy": p, "shield": s, **e.summary} for (p, s), e in zip(cells, found, strict=True)]
    titles = {"shield on": "certified", "shield off": "none"}
    save_gif(folder / "demo.gif", [(t, record(folder, scenario, s)) for t, s in titles.items()])
    result = {"format": FORMAT, "rows": rows, **_run_summary(folder)}
    if not args.json:
        print_table(rows, RESULT_COLUMNS[:-2], f"corridor, {args.episodes} unseen episodes")
        print(f"Violations during training: {result['training_violations']}")
        print(f"Run folder: {folder}\nVideo: {folder / 'demo.gif'}")
    return result


def train(args: Namespace) -> Result:
    if args.resume and args.scenario is None:
        if _settings(args) or args.set or args.recipe or args.seed is not None:
            raise ValueError("--resume takes its settings from the run folder; give it alone")
        folder = args.resume
        scenario, recipe, stored = read_run(folder)
        seed = stored["seed"]
    elif args.resume or args.scenario is None:
        raise ValueError("give a scenario to start a run, or --resume RUN alone to go on with one")
    else:
        source = load_scenario(args.scenario, **_pairs(args.set, Scenario))
        scenario, recipe = prepare(source, args.recipe, _settings(args))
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
        print(f"Next: robust-swarm evaluate {folder}")
    return result


def evaluate(args: Namespace) -> Result:
    scenario = scenario_for(args.policy, args.scenario, **_pairs(args.set, Scenario))
    trials = [Trial(args.policy, scenario, shield) for shield in args.shield]
    found = evaluate_all(trials, args.episodes, args.seed, args.workers, args.address)
    cells = [
        ({"policy": args.policy, "shield": s}, e) for s, e in zip(args.shield, found, strict=True)
    ]
    rows = [label | e.summary | {"lost": len(e.lost)} for label, e in cells]
    if args.csv:
        write_csv(args.csv, [label | episode for label, e in cells for episode in e.episodes])
    if not args.json:
        title = f"{args.policy} on {scenario.name}, {args.episodes} unseen episodes"
        print_table(rows, RESULT_COLUMNS[1:], title)
        _warn_f_local(rows)
    return {"format": FORMAT, "scenario": scenario.name, "rows": rows}


def simulate(args: Namespace) -> Result:
    from .recording import record, save_gif, save_trajectory

    if args.video and args.video.suffix.lower() != ".gif":
        raise ValueError(f"--video writes a GIF, so its name must end in .gif, not {args.video}")
    scenario = load_scenario(args.scenario, **_pairs(args.set, Scenario))
    recording = record(args.policy, scenario, args.shield, args.seed)
    row = {"policy": args.policy, "shield": args.shield, **recording.outcome()}
    if args.csv:
        save_trajectory(args.csv, recording)
    if args.video:
        save_gif(args.video, [(args.shield, recording)])
    f_local = all(step.f_local[0] for step in recording.steps)
    if not args.json:
        print_table([row], list(row), f"{scenario.name}, {len(recording.steps)} steps")
        _warn_f_local([{"not_f_local": not f_local}])
        for path in filter(None, (args.csv, args.video)):
            print(f"Saved {path}")
    return {"format": FORMAT, "scenario": scenario.name, **row, "f_local": f_local}


def compare(args: Namespace) -> Result:
    scenario = load_scenario(args.scenario, **_pairs(args.set, Scenario))
    folder = args.out or fresh_folder(f"compare-{scenario.name}")
    if args.resume and not args.out:
        raise ValueError("--resume needs the comparison's folder as --out")
    names = ("recipe", "seeds", "episodes", "methods", "workers", "address", "resume")
    options = {name: getattr(args, name) for name in names} | _settings(args)
    results = run_comparison(scenario, folder, policies={p: p for p in args.policy}, **options)
    if not args.json:
        print_table(results["rows"], RESULT_COLUMNS, f"{scenario.name}, {args.episodes} episodes")
        if results["training"]:
            print_table(results["training"], TRAINING_COLUMNS, "Violations during training")
        _warn_f_local(results["rows"])
        print(f"Report: {folder / 'report.html'}")
    return results


def reproduce(args: Namespace) -> Result:
    from .reproduce import reproduce as run
    from .reproduce import simulations, stress, table_one

    folder = args.out or fresh_folder("reproduction")
    results = run(folder, args.topologies, args.episodes, args.workers)
    if not args.json:
        print_table(results["simulations"], ("experiment", *simulations.COLUMNS), "Simulations")
        print_table(results["table_1"], table_one.COLUMNS, "Table I")
        print_table(results["stress"], stress.COLUMNS, "Stress policies")
        print(f"Report: {folder / 'report.html'}")
    return results


def check(args: Namespace) -> Result:
    from ..rendering import draw

    s = load_scenario(args.scenario, **_pairs(args.set, Scenario))
    simulator = shielded_simulator(s, 1, "none")
    simulator.reset([args.seed])
    p, obstacles = simulator.world.positions[0], simulator.world.obstacles[0]
    picture = args.picture or Path(f"{Path(args.scenario).stem}.start.png")
    with replacing(picture) as scratch:
        Image.fromarray(draw(simulator.world)).save(scratch, "PNG")
    if faults := start_faults(s, p, obstacles):
        raise ScenarioError(f"{args.scenario}: positions: {'; '.join(faults)} (see {picture})")
    # The shield has its own demands, on dt and on the disturbance.
    shield = "certified" if s.robustness < s.leaders else "minimal"
    shielded_simulator(s, 1, shield).reset([args.seed])
    needed = witness_at(p, s.leaders, s.robustness, s.comm_range)[1]
    robustness = strong_robustness(p, s.leaders, s.comm_range)
    if not args.json:
        drawn = "" if s.positions and not s.jitter else f" (sampled with seed {args.seed})"
        print(
            f"{args.scenario} is valid: {s.robots} robots, {s.leaders} leaders, {s.dimensions}-D."
        )
        print(f"The start{drawn} is strongly {robustness}-robust; {s.robustness} is required.")
        print(f"That needs a range above {needed:.2f} m: {s.comm_range - needed:.2f} m to spare.")
        if shield == "minimal":
            print(
                "With robustness = leaders, use the minimal shield: certified needs a leader more."
            )
        _warn_f_local([{"not_f_local": not is_f_local(simulator.world)[0]}])
        print(f"Saved {picture}")
    return {
        "format": FORMAT,
        "robots": s.robots,
        "required_robustness": s.robustness,
        "robustness": robustness,
        "critical_range": needed,
        "spare_range": s.comm_range - needed,
        "picture": str(picture),
    }


def list_builtins(args: Namespace) -> Result:
    listing = {
        "scenarios": {name: load_scenario(name).description for name in builtin_scenarios()},
        "recipes": {name: load_recipe(name).description for name in builtin_recipes()},
        "shields": list(SHIELDS),
        "scripted_policies": list(SCRIPTS),
        "pretrained_policies": list(pretrained_policies()),
    }
    for kind, names in listing.items() if not args.json else ():
        print(f"{kind.replace('_', ' ').capitalize()}:")
        if isinstance(names, dict):
            print(*(f"  {name:27}{about}" for name, about in names.items()), sep="\n")
        else:
            print(f"  {', '.join(names)}")
    return {"format": FORMAT, **listing}


def copy(args: Namespace) -> Result:
    kind, files = (
        ("recipe", builtin_recipes()) if args.recipe else ("scenario", builtin_scenarios())
    )
    if args.name.lower() not in files:
        raise ValueError(unknown(kind, args.name, files))
    if args.file.exists():
        raise FileExistsError(f"{args.file} already exists; choose another name")
    write_text(args.file, files[args.name.lower()].read_text(encoding="utf-8"))
    if not args.json:
        print(f"Saved {args.file}")
    return {"format": FORMAT, "file": str(args.file)}


def _run_summary(folder: Path) -> Result:
    curve = read_curve(folder)
    broken = sum(row[f"train_{kind}"] or 0 for row in curve for kind in KINDS)
    return {
        "run": str(folder),
        "steps": int(curve[-1]["steps"] or 0),
        "training_violations": int(broken),
    }


def _warn_f_local(rows: list[Result]) -> None:
    if any(row["not_f_local"] for row in rows):
        print("A robot heard more than max_malicious liars, so consensus is not guaranteed.")


def _settings(args: Namespace) -> dict[str, Any]:
    """Return the recipe keys given on the command line."""
    flags = {key: getattr(args, key, None) for key in ("steps", "algorithm", "sharing", "shield")}
    given = {key: value for key, value in flags.items() if value is not None}
    return merge(_pairs(getattr(args, "tune", []), Recipe), given)


def _pairs(texts: list[str], table: type[Table]) -> dict[str, Any]:
    """Read KEY=VALUE pairs of ``table`` as TOML. A bare word is a string."""
    keys: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise ValueError(f"expected KEY=VALUE, got {text!r}")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value
        path = key.strip().lower().replace("-", "_").split(".")
        if path[0] not in table.model_fields:
            raise ValueError(unknown("key", path[0], table.model_fields))
        for part in reversed(path):
            parsed = {part: parsed}
        keys = merge(keys, parsed)
    return keys
