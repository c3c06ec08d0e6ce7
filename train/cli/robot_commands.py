"""The subcommands for real robots: ``fly``, ``ros`` and ``replay``."""

import math
import warnings
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env.agents.policies import (
    BatchPolicy,
    batch_policy,
    load_any,
    warn_of_other_meaning,
)
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.factory import SHIELD_KINDS, shield_name
from robust_swarm_env.filters.setpoint import NO_BOUND
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.components import import_named
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.episodes import evaluation_seeds

from .commands import Result, hint_own_shield, require_gif
from .overrides import scenario_keys

# The exit status of a replay that cannot tell.
_UNKNOWN = 3


def fly(args: Namespace) -> Result:
    from robust_swarm_env.drivers import crazyflie, flying
    from robust_swarm_env.train.robots.stand_in import stand_ins

    crazyflie.cflib("crtp")
    s = load_scenario(args.scenario, **scenario_keys(args))
    args.shield = shield_name(args.shield, s)
    if args.dry_run and args.positions:
        raise ValueError("--positions: the simulated drones of --dry-run report their own")
    if not SHIELD_KINDS[args.shield].is_guaranteed:
        raise ValueError(f"--shield: {args.shield} guarantees nothing, so it does not fly")
    uris = [f"stand-in {i}" for i in range(s.robots)] if args.dry_run else args.uri
    flying.check_plan(s, uris, args.height)
    shield, policy = make_shield(args.shield, s), load_any(args.policy, s)
    player = _player(policy, s)
    hint_own_shield(policy, s, args)
    source = import_named(args.positions, "--positions") if args.positions else None
    with ExitStack() as stack:
        if args.dry_run:
            uris = stack.enter_context(stand_ins(_ground_start(s, args)))[0]
        options = (args.height, args.min_battery, args.seed, source, args.log)
        result = flying.fly(flying.Plan(uris, shield, player, *options))
    if 0 < s.tracking_error < result["largest_error"]:
        warnings.warn(
            "a drone was beyond tracking_error, where the guarantee does not hold; "
            "raise it, or lower max_speed and max_acceleration",
            stacklevel=1,
        )
    if not args.json:
        how = "The task was done" if result["done"] else "max_steps ran out"
        print(f"\n{how} after {result['time']:.1f} s, and all drones have landed.")
        print(f"Largest error: {result['largest_error']:.3f} m; the bound is {s.tracking_error:g}.")
        if result["log"]:
            print(f"Next: robust-swarm replay {result['log']}")
    return {"format": FORMAT, **result}


def _ground_start(s: Scenario, args: Namespace) -> Any:
    """Draw a start at the height to which the drones take off."""
    if s.dimensions == 3 and s.positions is None:
        region = start_region(s)
        region[:, 2] = args.height
        s = load_scenario(s, start_region=region)
    elif s.dimensions == 3 and s.positions:
        # The positions may be the pads on the floor.
        s = s.model_copy(
            update={"positions": tuple((x, y, args.height) for x, y, _ in s.positions)}
        )
    simulator = shielded_simulator(s, 1, args.shield)
    simulator.reset(evaluation_seeds(args.seed, 1))
    return simulator.world.positions[0]


def ros(args: Namespace) -> Result:
    from robust_swarm_env.drivers import ros_node, ros_outputs

    ros_outputs.ros("rclpy")
    s, policy = load_scenario(args.scenario, **scenario_keys(args)), args.policy
    if policy == "pretrained" and f"{s.name}-radio" in pretrained_policies():
        policy = f"{s.name}-radio"
    given = {"index": args.index, "output": args.output, "run": args.run_number}
    given |= {"lease": args.lease, "key_file": args.key_file or "", "log": str(args.log or "")}
    ros_node.run_node(s, _player(policy, s) if policy else None, given, args.ros_args)
    return {"format": FORMAT}


def _player(policy: Any, s: Scenario) -> BatchPolicy:
    loaded = load_any(policy, s)
    warn_of_other_meaning(loaded, s)
    if not s.tracking_error:
        warnings.warn(NO_BOUND, stacklevel=1)
    return batch_policy(loaded, s)


def replay(args: Namespace) -> Result:
    from robust_swarm_env.drivers.log_reading import read_logs
    from robust_swarm_env.train.evaluation.recording import save_gif
    from robust_swarm_env.train.evaluation.replay import replay as judge

    require_gif(args.video)
    given = load_scenario(args.scenario) if args.scenario else None
    logged = read_logs(args.logs, given, args.same_clock)
    recording, result = judge(logged)
    for doubt in result["doubts"][len(logged.flaws) :]:
        warnings.warn(doubt, stacklevel=1)
    args.status = _UNKNOWN if result["verdict"] == "unknown" else 0
    s, has_video = logged.scenario, args.video and recording.steps
    if has_video:
        save_gif(args.video, [(f"{s.name}, {result['verdict']}", recording)])
    if not args.json:
        _print_verdict(s, result)
        if has_video:
            print(f"Saved {args.video}")
    return {"format": FORMAT, "scenario": s.name, **result}


def _print_verdict(s: Scenario, result: Result) -> None:
    kinds = {"robustness": "below r", "collision": "too close", "obstacle": "near an obstacle"}
    broken = [f"{result[f'{k}_seconds']:.2f} s {kinds[k]}" for k in kinds if result[f"{k}_seconds"]]
    verdict = {
        "safe": "No violation.",
        "unsafe": f"Unsafe: {', '.join(broken)}.",
        "unknown": f"The verdict is unknown: {'; '.join(result['doubts'])}.",
    }[result["verdict"]]
    print(f"{s.name}: {len(result['robots'])} robots, {result['duration']:.1f} s. {verdict}")
    share = math.floor(1000 * result["coverage"] + 1e-6) / 10
    print(f"All robots were measured in {share:g}% of the flight that the logs hold.")
    for key in ("closest_pair", "clearance"):
        if result[key] is not None:
            print(f"{key.replace('_', ' ').capitalize()} seen: {result[key]:.3f} m")
    if (needed := result["needed_tracking_error"]) is not None:
        least = "at least " * bool(result["doubts"])
        print(f"It needed a tracking_error of {least}{needed:.3f} m, and had {s.tracking_error:g}.")
