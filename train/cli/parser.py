"""The ``robust-swarm`` command line: its arguments, and how it ends."""

import io
import json
import os
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env import __version__
from robust_swarm_env._support.schema import one_line
from robust_swarm_env._support.waiting import waiting
from robust_swarm_env.agents.scripted import SCRIPTS
from robust_swarm_env.drivers.crazyflie import CONTROLLERS
from robust_swarm_env.drivers.ros_outputs import OUTPUTS
from robust_swarm_env.filters.factory import DEFAULT_SHIELD, SHIELDS
from robust_swarm_env.train._suite_files import USUAL_EPISODES
from robust_swarm_env.train.learning.sweep import METHODS, USUAL_METHODS
from robust_swarm_env.train.robots.config import ROBOTS

from . import commands, grid_commands, robot_commands, scenario_commands
from .overrides import shield_from_text

_SCENARIO = "a built-in scenario (see `list`) or a TOML file"
_POLICY = (
    "a run folder, an .onnx, an SB3 .zip (which can run code: load only what you trust), "
    "module:function, `pretrained` (the scenario's own), pretrained/NAME, "
    f"or one of {', '.join(SCRIPTS)}"
)


def _at_least(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        value = int(min(float(text), 2**62)) if "e" in text.lower() else int(text)
        if value < least:
            raise ArgumentTypeError(f"must be at least {least}, got {text}")
        return value

    return integer


def _shield(text: str) -> Any:
    # argparse passes a default through here too.
    if text is DEFAULT_SHIELD:
        return text
    try:
        return shield_from_text(text)
    except ValueError as error:
        raise ArgumentTypeError(one_line(error)) from None


_SHIELDS = f"{', '.join(SHIELDS)}, module:Class, or a table like '{{name=\"minimal\",gain=2}}'"
_PAIRS: dict[str, Any] = {"action": "append", "default": [], "metavar": "KEY=VALUE"}
_SHIELD: dict[str, Any] = {"type": _shield, "metavar": "NAME"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "scenario": {"help": _SCENARIO},
    "--set": {**_PAIRS, "help": "override a scenario key, as in --set dt=0.05; repeatable"},
    "--tune": {**_PAIRS, "help": "override a recipe key, as in --tune ppo.n_epochs=8; repeatable"},
    "--vary": {
        **_PAIRS,
        "metavar": "KEY=A,B,C",
        "help": "run with each value of a key, and write curves; repeat it for every combination",
    },
    "--out": {"type": Path, "metavar": "FOLDER", "help": "where to write (default: new, in runs/)"},
    "--seed": {"type": _at_least(0), "default": 0, "help": "the random seed (default: 0)"},
    "--recipe": {"help": "a built-in recipe or a TOML file (default: the scenario's own)"},
    "--steps": {"type": _at_least(1), "help": "how many steps to train (default: the recipe's)"},
    "--algorithm": {"choices": ("ppo", "sac"), "help": "the learner (default: the recipe's)"},
    "--sharing": {"choices": ("shared", "central"), "help": "one policy a robot, or a swarm"},
    "--shield": {**_SHIELD, "help": f"{_SHIELDS} (default: the task's own)"},
    "--episodes": {
        "type": _at_least(1),
        "default": USUAL_EPISODES,
        "help": "how many (default: %(default)s, or a suite's own)",
    },
    "--suite": {"metavar": "NAME", "help": "run under the conditions of resilience-v1, or a file"},
    "--fresh-attackers": {
        "type": _at_least(0),
        "default": 0,
        "metavar": "N",
        "help": "with --suite: train so many attackers against each policy, and report the worst",
    },
    "--workers": {"type": _at_least(1), "help": "local processes (default: one a core)"},
    "--address": {"help": "a Ray cluster to use instead of local processes"},
    "--robot": {"help": f"run on a simulated {' or '.join(ROBOTS)}, or on module:Class"},
    "--noise": {"type": float, "help": "of that robot's measured position, in m"},
    "--delay": {"type": float, "help": "to that robot and from it, in s"},
    "--wind": {"type": float, "help": "along x, in m/s; for the crazyflie"},
    "--rounds": {"type": _at_least(0), "help": "the local shield's extra exchanges (default: 1)"},
    "--lease": {"type": float, "help": "seconds of silence until a robot is dropped (default: 3)"},
    "--vec-normalize": {
        "type": Path,
        "metavar": "FILE",
        "help": "the VecNormalize statistics of an SB3 .zip (a pickle: load only what you trust)",
    },
    "--log": {"type": Path, "metavar": "FILE.mcap", "help": "write a flight log; never overwrites"},
    "--video": {"type": Path, "metavar": "FILE.gif", "help": "save a video"},
    "--json": {"action": "store_true", "help": "print the result as JSON"},
}


def build_parser() -> ArgumentParser:
    """Return the parser of every subcommand."""
    parser = ArgumentParser(
        prog="robust-swarm",
        description="Train multi-robot policies behind a shield that keeps them apart and their "
        "network strongly r-robust. Start with `robust-swarm demo`.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, run: Any, about: str, options: str) -> Any:
        sub = subparsers.add_parser(
            name, help=about, description=about[0].upper() + about[1:] + "."
        )
        sub.set_defaults(run=run)
        for option in [*options.split(), "--json"]:
            sub.add_argument(option, **_OPTIONS[option])
        return sub

    running = "--rounds --lease --vec-normalize --robot --noise --delay --wind"
    suites = "--suite --fresh-attackers"
    learning = "--set --out --recipe --steps --algorithm --sharing --tune"
    learning += " --robot --noise --delay --wind"
    about = "train on a scenario, then run with the shield on and off"
    sub = command("demo", commands.demo, about, "--out --seed --steps --episodes --tune")
    sub.add_argument(
        "scenario", nargs="?", default="corridor", help=f"{_SCENARIO} (default: corridor)"
    )

    sub = command(
        "train",
        commands.train,
        "train a policy into a run folder",
        f"{learning} --shield --seed --vec-normalize",
    )
    sub.add_argument("scenario", nargs="?", help=_SCENARIO)
    sub.add_argument(
        "--resume", type=Path, metavar="RUN", help="go on from a run's last checkpoint"
    )
    sub.set_defaults(seed=None)

    about = "train attackers against a frozen team, into a run folder for --set attack=RUN"
    sub = command(
        "attack",
        commands.train,
        about,
        "scenario --set --out --recipe --steps --shield --tune --seed --vec-normalize",
    )
    about = f"the team: {_POLICY} (default: pretrained)"
    sub.add_argument(
        "--policy", dest="opponent", default="pretrained", metavar="POLICY", help=about
    )
    sub.set_defaults(resume=None)

    about = "run a policy on unseen episodes"
    sub = command(
        "evaluate",
        grid_commands.evaluate,
        about,
        f"--set --vary --out --episodes --seed --workers --address {running} {suites}",
    )
    sub.add_argument("policy", nargs="+", help=f"{_POLICY}; several are seeds of one method")
    sub.add_argument("--scenario", help=f"{_SCENARIO} (default: the policy's own)")
    about = f"any of {_SHIELDS} (default: the task's own, and none)"
    sub.add_argument("--shield", **_SHIELD, nargs="+", default=[DEFAULT_SHIELD, "none"], help=about)
    sub.add_argument("--csv", type=Path, metavar="FILE", help="save a row for each episode")
    sub.add_argument("--resume", action="store_true", help="keep the results that --out holds")

    about = "run one episode, and save its video or its trajectories"
    sub = command(
        "simulate",
        commands.simulate,
        about,
        f"scenario --set --shield --seed --video {running}",
    )
    sub.set_defaults(shield=DEFAULT_SHIELD)
    sub.add_argument("--policy", default="nominal", help=f"{_POLICY} (default: nominal)")
    about = "play the episode that has this seed in the CSV of evaluate or compare"
    sub.add_argument("--episode", type=_at_least(0), metavar="SEED", help=about)
    about = "save each robot's time, position, velocity and acceleration"
    sub.add_argument("--csv", type=Path, metavar="FILE", help=about)

    about = "train with and without the shield, run with and without it, and write a report"
    sub = command(
        "compare",
        grid_commands.compare,
        about,
        f"{learning} --vary --episodes --workers --address --vec-normalize {suites}",
    )
    # It may follow the list of shields, which then takes it in.
    sub.add_argument("scenario", nargs="?", help=_SCENARIO)
    about = f"one or more of {_SHIELDS} (default: the task's own)"
    sub.add_argument("--shield", nargs="+", metavar="NAME", help=about)
    sub.add_argument("--seeds", type=_at_least(1), default=3, help="training seeds (default: 3)")
    about = "the first of them (default: 0)"
    sub.add_argument("--first-seed", type=_at_least(0), default=0, help=about)
    about = "the ways to train (default: all but penalty; give none to train nothing)"
    sub.add_argument(
        "--methods", nargs="*", choices=METHODS, default=list(USUAL_METHODS), help=about
    )
    sub.add_argument("--policy", action="append", default=[], help=f"also evaluate {_POLICY}")
    sub.add_argument("--resume", action="store_true", help="keep the runs in --out; train the rest")

    about = "rerun the paper's experiments, and write a report"
    sub = command("reproduce", commands.reproduce, about, "--out --episodes --workers")
    sub.set_defaults(episodes=20)
    about = "random graphs for Baseline 1 (default: 50)"
    sub.add_argument("--topologies", type=_at_least(1), default=50, help=about)

    about = "write a policy as ONNX; the shield is not in it"
    sub = command("export", commands.export, about, "--vec-normalize")
    sub.add_argument("policy", help="a run folder, a shipped policy, or an SB3 .zip")
    sub.add_argument("file", type=Path, metavar="FILE.onnx", help="the new file")
    sub.add_argument("--scenario", help=f"{_SCENARIO} (default: the policy's own)")

    _add_robot_commands(command)

    about = "validate a scenario, draw its start, and say how robust that is"
    sub = command("check", scenario_commands.check, about, "scenario --set --seed")
    sub.add_argument("--picture", type=Path, metavar="FILE.png", help="default: NAME.start.png")

    command("list", scenario_commands.list_builtins, "show what is built in", "")

    sub = command(
        "copy", scenario_commands.copy, "copy a built-in scenario out, as a starting point", ""
    )
    sub.add_argument("name", help="a built-in scenario")
    sub.add_argument("file", type=Path, help="the new TOML file")
    sub.add_argument("--recipe", action="store_true", help="copy the recipe of that name instead")
    return parser


def _add_robot_commands(command: Callable[..., Any]) -> None:
    about = "take off, fly a policy on Crazyflies from this computer, and land"
    sub = command(
        "fly", robot_commands.fly, about, "scenario --set --shield --seed --log --vec-normalize"
    )
    sub.set_defaults(shield=DEFAULT_SHIELD)
    sub.add_argument("--policy", default="pretrained", help=f"{_POLICY} (default: pretrained)")
    _add_drone_options(sub, height=1.0)

    about = "test one Crazyflie: it hovers, darts about within 0.4 m, and measures its error"
    sub = command("hover", robot_commands.hover, about, "--set --log")
    about = "whose max_speed and max_acceleration to test (default: crazyflie)"
    sub.add_argument("scenario", nargs="?", default="crazyflie", help=about)
    _add_drone_options(sub, height=0.5)

    about = "run one robot's ROS 2 node; it takes --ros-args too"
    sub = command("ros", robot_commands.ros, about, "scenario --set --lease --log --vec-normalize")
    sub.set_defaults(lease=3.0)
    sub.add_argument("--index", type=_at_least(0), required=True, help="this robot's, from 0")
    sub.add_argument("--policy", help=f"{_POLICY} (default: none; filter cmd_vel_in)")
    sub.add_argument("--output", choices=OUTPUTS, default="twist", help="(default: twist)")
    about = "a number that all robots share, new for each run (default: 0)"
    sub.add_argument("--run", dest="run_number", type=int, default=0, metavar="N", help=about)
    about = "with full-state: take off to this height, in m (default: it is in the air already)"
    sub.add_argument("--height", type=float, help=about)
    sub.add_argument("--key-file", metavar="FILE", help="holds a secret that all robots share")
    sub.add_argument("--keys", metavar="FILE", help="instead: this robot's own, from `keys`")

    about = "write a file of keys for each robot, with which it signs its beacons"
    sub = command("keys", robot_commands.keys, about, "")
    sub.add_argument("robots", type=_at_least(1), help="how many")
    sub.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="where to write")

    about = "judge the logs of a flight, and say which tracking_error it needed"
    sub = command("replay", robot_commands.replay, about, "--video")
    sub.add_argument("logs", nargs="+", type=Path, metavar="FILE.mcap", help="of one flight")
    sub.add_argument("--scenario", help="for a log whose own a converter has dropped")
    about = "take the logs' times as they are, and do not align them by their beacons"
    sub.add_argument("--same-clock", action="store_true", help=about)


def _add_drone_options(sub: ArgumentParser, height: float) -> None:
    about = "each drone's cflib URI, in robot order"
    sub.add_argument("--uri", nargs="+", action="extend", default=[], help=about)
    sub.add_argument("--dry-run", action="store_true", help="fly simulated drones instead")
    about = "to take off to, in m (default: %(default)g)"
    sub.add_argument("--height", type=float, default=height, help=about)
    about = "gives (robots, 3) positions from motion capture (default: the drones' own estimate)"
    sub.add_argument("--positions", metavar="MODULE:FUNCTION", help=about)
    about = "the volts needed to arm; 0.5 less ends a flight; 0 checks neither (default: 3.6)"
    sub.add_argument("--min-battery", type=float, default=3.6, metavar="VOLTS", help=about)
    about = "the firmware's (default: %(default)s)"
    sub.add_argument("--controller", choices=CONTROLLERS, default="mellinger", help=about)
    about = "all land when one is measured outside this box, in m"
    sides = ("XMIN", "XMAX", "YMIN", "YMAX", "ZMAX")
    sub.add_argument("--fence", nargs=5, type=float, metavar=sides, help=about)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Bad input ends in one line on standard error, and status 2."""
    argv = sys.argv[1:] if argv is None else list(argv)
    # A redirected stream may have a code page that lacks a sign such as the Greek lambda.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in (
        "strict",
        "surrogateescape",
    ):
        sys.stdout.reconfigure(errors="backslashreplace")
    # ROS reads its own arguments, which a launch file puts last.
    own = argv.index("--ros-args") if argv[:1] == ["ros"] and "--ros-args" in argv else len(argv)
    args = build_parser().parse_args(argv[:own])
    args.ros_args = argv[own:]
    args.status = 0
    args.command = ["robust-swarm", *argv]
    # As with `python -m`, module:name may name a file in the current folder.
    sys.path.append(os.getcwd())
    waiting.may_delegate = True
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _OncePrinter()
            result = args.run(args)
    except (ValueError, OSError) as error:
        print(f"error: {one_line(error)}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(f"error: these sizes need too much memory: {one_line(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    finally:
        sys.path.remove(os.getcwd())
        waiting.may_delegate = False
    if args.json:
        print(json.dumps(result, indent=2))
    return int(args.status)


class _OncePrinter(set[str]):
    """Prints each distinct warning once, as one line."""

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self:
            self.add(str(message))
            print(f"warning: {one_line(message)}", file=sys.stderr)
