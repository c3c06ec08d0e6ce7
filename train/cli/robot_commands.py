"""The subcommands for real robots: ``fly``, ``hover``, ``ros`` and ``replay``."""

import math
import warnings
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env.agents.policies import (
    BatchPolicy,
    batch_policy,
    load_any,
    warn_of_other_meaning,
)
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters._names import shield_class, shield_name, shield_title
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.filters.radio._keys import read_keys, write_keys
from robust_swarm_env.filters.setpoint import NO_BOUND
from robust_swarm_env.network.placement import start_region
from robust_swarm_env.scenario.components import import_named
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation._own_shield import shields_for_policy
from robust_swarm_env.train.evaluation.episodes import evaluation_seeds

from .commands import Result, require_gif
from .overrides import scenario_keys

# The exit status of a replay that cannot tell.
_UNKNOWN = 3
# A drone that hovers farther than this from its setpoint, in metres, gets advice.
_OFFSET = 0.03


def fly(args: Namespace) -> Result:
    from robust_swarm_env.drivers import crazyflie

    crazyflie.cflib("crtp")
    s = load_scenario(args.scenario, **scenario_keys(args))
    if not shield_class(shield_name(args.shield, s)).is_guaranteed:
        name = shield_title(shield_name(args.shield, s))
        raise ValueError(f"--shield: {name} guarantees nothing, so it does not fly")
    _check_flight(s, args)
    _warn_of_lag(s, args.controller)
    player = _player(args.policy, s, args.vec_normalize)
    (args.shield,) = shields_for_policy(args.policy, s, [args.shield])
    result = _fly(s, player, args)
    if 0 < s.tracking_error < result["largest_error"]:
        warnings.warn(
            "a drone was beyond tracking_error, where the guarantee does not hold; "
            "raise it, or lower max_speed and max_acceleration",
            SwarmWarning,
            stacklevel=1,
        )
    if not args.json:
        how = "The task was done" if result["done"] else "max_steps ran out"
        print(f"\n{how} after {result['time']:.1f} s, and all drones have landed.")
        print(f"Largest error: {result['largest_error']:.3f} m; the bound is {s.tracking_error:g}.")
        if result["log"]:
            print(f"Next: robust-swarm replay {result['log']}")
    return {"format": FORMAT, **result}


def hover(args: Namespace) -> Result:
    from robust_swarm_env.drivers import crazyflie
    from robust_swarm_env.drivers.hover import Darting, hover_scenario

    crazyflie.cflib("crtp")
    given = load_scenario(args.scenario, **scenario_keys(args))
    s = hover_scenario(given)
    args.shield = "minimal"
    args.seed = 0
    _check_flight(s, args)
    result = _fly(s, BatchPolicy(Darting()), args)
    error = result["largest_error"]
    bound = given.tracking_error
    if not args.json:
        print(f"\nThe drone flew and landed, with {result['battery']:.2f} V left.")
        print(f"{result['setpoints_a_second']:.0f} setpoints a second got through.")
        print(f"Largest error: {error:.3f} m, at the limits of {given.name}.")
        _print_offset(result["height_offsets"][0])
        advice = f"Raise it to {1.2 * error:.2f}, or lower the limits." if error > bound else ""
        print(f"Its tracking_error is {bound:g}. {advice or 'That is enough for this flight.'}")
    return {"format": FORMAT, **result, "tracking_error": bound}


def _print_offset(offset: float) -> None:
    print(f"It flew {abs(offset):.3f} m {'above' if offset > 0 else 'below'} its setpoint.")
    if abs(offset) > _OFFSET:
        print("Its controller is tuned for another weight: set the firmware's mass and thrust.")
        print("In a 3-D scenario, that offset counts toward the tracking error.")


def _warn_of_lag(s: Scenario, controller: str) -> None:
    from robust_swarm_env.drivers.crazyflie import CONTROLLER_LAGS

    trail = CONTROLLER_LAGS.get(controller, 0.0) * s.max_speed
    if trail > s.tracking_error:
        warnings.warn(
            f"--controller: {controller} ignores a setpoint's velocity, and trails by {trail:g} m "
            f"at max_speed, which is beyond tracking_error = {s.tracking_error:g}; use mellinger",
            SwarmWarning,
            stacklevel=1,
        )


def _check_flight(s: Scenario, args: Namespace) -> None:
    from robust_swarm_env.drivers.flying import check_plan

    if args.dry_run and args.positions:
        raise ValueError("--positions: the simulated drones of --dry-run report their own")
    args.uri = [f"stand-in {i}" for i in range(s.robots)] if args.dry_run else args.uri
    check_plan(s, args.uri, args.height)
    if args.fence:
        left, right, near, far, top = args.fence
        if not (left < right and near < far and args.height < top):
            raise ValueError("--fence: each least must be below its most, and --height below ZMAX")


def _fly(s: Scenario, player: BatchPolicy, args: Namespace) -> Result:
    from robust_swarm_env.drivers import flying
    from robust_swarm_env.train.robots.stand_in import stand_ins

    shield = make_shield(args.shield, s)
    uris = args.uri
    box = args.fence
    source = import_named(args.positions, "--positions") if args.positions else None
    fence = np.array([[box[0], box[2], -np.inf], [box[1], box[3], box[4]]]) if box else None
    with ExitStack() as stack:
        if args.dry_run:
            uris = stack.enter_context(stand_ins(_ground_start(s, args)))[0]
        options = (args.height, args.min_battery, args.seed, source, args.log)
        return flying.fly(flying.Plan(uris, shield, player, *options, args.controller, fence))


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
    s = load_scenario(args.scenario, **scenario_keys(args))
    policy = args.policy
    if policy == "pretrained" and f"{s.name}-radio" in pretrained_policies():
        policy = f"{s.name}-radio"
    given = {"index": args.index, "output": args.output, "run": args.run_number}
    given |= {"lease": args.lease, "key_file": args.key_file or "", "log": str(args.log or "")}
    if args.keys:
        read_keys(args.keys, args.index, s.robots)
    given["keys"] = args.keys or ""
    if args.height is not None and args.output != "full-state":
        raise ValueError("--height: only a drone takes off; add --output full-state")
    given |= {"height": args.height} if args.height is not None else {}
    player = _player(policy, s, args.vec_normalize) if policy else None
    ros_node.run_node(s, player, given, args.ros_args)
    return {"format": FORMAT}


def keys(args: Namespace) -> Result:
    paths = write_keys(args.robots, args.out)
    if not args.json:
        print(f"Wrote {paths[0]} to {paths[-1].name}. Give each robot its own file, and no other.")
    return {"format": FORMAT, "files": [str(path) for path in paths]}


def _player(policy: Any, s: Scenario, vec_normalize: Any) -> BatchPolicy:
    loaded = load_any(policy, s, vec_normalize)
    warn_of_other_meaning(loaded, s)
    if not s.tracking_error:
        warnings.warn(NO_BOUND, SwarmWarning, stacklevel=1)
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
        warnings.warn(doubt, SwarmWarning, stacklevel=1)
    args.status = _UNKNOWN if result["verdict"] == "unknown" else 0
    s = logged.scenario
    has_video = args.video and recording.steps
    if has_video:
        save_gif(args.video, [(f"{s.name}, {result['verdict']}", recording)])
    if not args.json:
        _print_verdict(s, result)
        for reason in logged.reasons:
            print(f"It ended: {reason}")
        if has_video:
            print(f"Saved {args.video}")
    return {"format": FORMAT, "scenario": s.name, **result, "reasons": logged.reasons}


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
        least = "at least " if result["doubts"] else ""
        print(f"It needed a tracking_error of {least}{needed:.3f} m, and had {s.tracking_error:g}.")
