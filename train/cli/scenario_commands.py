"""The subcommands for scenario files: ``check``, ``list`` and ``copy``."""

import warnings
from argparse import Namespace
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.files import replacing, write_text
from robust_swarm_env._support.schema import FORMAT, unknown
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.agents.scripted import SCRIPTS
from robust_swarm_env.filters._names import NO_SHIELD, shield_that_suits
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.factory import SHIELDS
from robust_swarm_env.network.consensus import is_f_local
from robust_swarm_env.network.graph import true_robustness
from robust_swarm_env.network.inbox import NOBODY, channel_losses
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.starts import start_problems
from robust_swarm_env.simulation.step import world_info
from robust_swarm_env.train._suite_files import builtin_suites, load_suite
from robust_swarm_env.train.evaluation.episodes import evaluation_seeds
from robust_swarm_env.train.learning.recipe import builtin_recipes, listed_recipes, load_recipe
from robust_swarm_env.train.reports.tables import warn_f_local
from robust_swarm_env.world._views import ask

from .overrides import scenario_keys

Result = dict[str, Any]
_EDGE_STEPS = 10_000


def check(args: Namespace) -> Result:
    from robust_swarm_env.rendering.picture import draw

    s = load_scenario(args.scenario, **scenario_keys(args))
    simulator = shielded_simulator(s, 1, NO_SHIELD)
    seeds = evaluation_seeds(args.seed, 1)
    simulator.reset(seeds)
    p, obstacles = simulator.world.positions[0], simulator.world.obstacles[0]
    picture = args.picture or Path(f"{Path(args.scenario).stem}.start.png")
    with replacing(picture) as scratch:
        Image.fromarray(draw(simulator.world)).save(scratch, "PNG")
    if faults := start_problems(s, p, obstacles):
        raise ScenarioError(f"{args.scenario}: positions: {'; '.join(faults)} (see {picture})")
    # The shield has its own demands, on dt and on the disturbance.
    shield, advice = shield_that_suits(s)
    shielded_simulator(s, 1, shield).reset(seeds)
    impossible = ask(simulator.task.feasibility_problems, simulator.world)
    for fault in impossible:
        warnings.warn(f"the task cannot be done. {fault}", SwarmWarning, stacklevel=1)
    obstacle_index = simulator.world.obstacle_index(0)
    needed = true_witness(s, p, obstacle_index).critical_range
    robustness = true_robustness(s, p, obstacle_index)
    metrics = world_info(simulator.metrics(), 0)
    route = {key: metrics[key] for key in metrics.keys() & {"route_length"}}
    is_local = is_f_local(simulator.world)[0]
    centre = p.mean(axis=0).round(1).tolist()
    edge = {"delivered_at_edge": delivered_at_edge(simulator)} if simulator.world.channel else {}
    simulator.try_out()
    if not args.json:
        drawn = "" if s.positions and not s.jitter else f" (sampled with seed {args.seed})"
        print(
            f"{args.scenario} is valid: {s.robots} robots, {s.leaders} leaders, {s.dimensions}-D."
        )
        print(f"The start{drawn} is strongly {robustness}-robust; {s.robustness} is required.")
        spare = s.comm_range - needed
        near = " (links near walls count as longer)" if s.line_of_sight else ""
        print(f"That needs a range above {needed:.2f} m{near}: {spare:.2f} m to spare.")
        if edge:
            print(f"At the edge of the range, {edge['delivered_at_edge']:.0%} of messages arrive.")
        if s.map:
            print(f"The map has {s.map.extent()}. The start is around {centre}.")
        if route:
            print(f"The route is {route['route_length']:.1f} m long.")
        if advice:
            print(advice)
        warn_f_local([{"not_f_local": not is_local}])
        print(f"Saved {picture}")
    return {
        "format": FORMAT,
        "robots": s.robots,
        "required_robustness": s.robustness,
        "robustness": robustness,
        "critical_range": needed,
        "spare_range": s.comm_range - needed,
        "picture": str(picture),
        "impossible": impossible,
        **route,
        **edge,
    }


def delivered_at_edge(simulator: Simulator) -> float:
    """Return the share that the robots of the start would hear from a sender at ``comm_range``."""
    s = simulator.scenario
    probe = deepcopy(simulator)
    world = probe.world
    start = world.positions.copy()
    losses = []
    for step in range(_EDGE_STEPS):
        hearer = step % s.robots
        sender = (hearer + 1) % s.robots
        world.positions = start.copy()
        world.positions[0, sender] = start[0, hearer]
        world.positions[0, sender, 0] += s.comm_range * (1 - 1e-9)
        senders = np.full((1, s.robots, 1), NOBODY)
        senders[0, hearer] = sender
        world.steps += 1
        ask(world.channel.advance_state, world)
        losses.append(channel_losses(world, senders)[0, hearer, 0])
    return float((1 - np.mean(losses)) * (1 - s.message_loss))


def list_builtins(args: Namespace) -> Result:
    listing = {
        "scenarios": {name: load_scenario(name).description for name in builtin_scenarios()},
        "recipes": {name: load_recipe(name).description for name in listed_recipes()},
        "suites": {name: load_suite(name).description for name in builtin_suites()},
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
