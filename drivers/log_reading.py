"""Read the logs of one flight: check that they belong together, and put them on one clock."""

import base64
import json
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import check_format
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario

from .clocks import UNALIGNED, Clock, Exchange, align
from .flight_log import NAME
from .log_files import Content, read_content

Rows = dict[int, list[list[float]]]
_WAITING = ("joining", "stale")


@dataclass
class Logged:
    """By robot: rows of the time, x, y and z; and the statuses.

    Attributes:
        flaws: why something that happened may be missing.
        skew: by robot, how far its times may be off, in seconds.
        joined: when a robot first did more than wait for the others.
        reasons: why the flight ended, by each log that says so.
    """

    scenario: Scenario
    measured: Rows = field(default_factory=lambda: defaultdict(list))
    commanded: Rows = field(default_factory=lambda: defaultdict(list))
    statuses: list[str] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)
    skew: dict[int, float] = field(default_factory=dict)
    joined: float | None = None
    reasons: list[str] = field(default_factory=list)


@dataclass
class _Node(Exchange):
    """What one process logged, on its own clock."""

    path: Path = field(default_factory=Path)
    measured: Rows = field(default_factory=lambda: defaultdict(list))
    commanded: Rows = field(default_factory=lambda: defaultdict(list))
    statuses: list[tuple[float, str]] = field(default_factory=list)


def read_logs(
    paths: Sequence[Path], scenario: Scenario | None = None, same_clock: bool = False
) -> Logged:
    """Read all that is whole. ``scenario`` serves logs that have lost their own."""
    nodes = list[_Node]()
    flaws = []
    scenarios = []
    runs = dict[int, Path]()
    reasons = []
    for path in paths:
        content = read_content(path)
        notes = [json.loads(x.data) for topic, _, x in content.messages if topic == "/flight"]
        openings = [note for note in notes if "files" in note]
        scenarios += [(path, s) for s in _scenarios_in(path, content, openings, scenario)]
        runs |= {note["run"]: path for note in openings if note["run"] is not None}
        if flaw := content.flaw or ("is cut short" if len(notes) < 2 * len(openings) else ""):
            flaws.append(f"{path} {flaw}")
            warnings.warn(f"{flaws[-1]}; what is whole in it is read", SwarmWarning, stacklevel=1)
        reasons += [note["reason"] for note in notes if note.get("reason")]
        lost = [drone for note in notes for drone in note.get("not_landed", ())]
        flaws += [f"drones {lost} were not seen to land"] if lost else []
        nodes += _nodes_in(path, content, is_merged=len(openings) > 1)
    for path, found in scenarios:
        if found != scenarios[0][1]:
            raise ValueError(f"{path} is of another scenario than {paths[0]}")
    if len(runs) > 1:
        one, other = list(runs.values())[:2]
        raise ValueError(f"{other} is of another run than {one}")
    logged = Logged(scenarios[0][1], flaws=flaws, reasons=list(dict.fromkeys(reasons)))
    if nodes := [node for node in nodes if node.commanded]:
        clocks = [Clock()] * len(nodes) if same_clock else align(nodes)
        _require_one_flight(logged.scenario, nodes, clocks)
        for node, clock in zip(nodes, clocks, strict=True):
            _join(logged, node, clock)
    return logged


def _scenarios_in(
    path: Path, content: Content, openings: list[Any], given: Scenario | None
) -> list[Scenario]:
    about = content.metadata.get(NAME, {}).get("format", "")
    stored = [
        (note["format"], {name: base64.b64decode(text) for name, text in note["files"].items()})
        for note in openings
    ]
    if not stored and about.isdigit() and "scenario.toml" in content.attachments:
        stored = [(int(about), content.attachments)]
    if not stored and not content.messages:
        raise ValueError(f"{path} is not a flight log of robust-swarm-env")
    if not stored and given is None:
        raise ValueError(f"{path} has lost its scenario; give that as --scenario")
    found = []
    for version, files in stored:
        check_format(version, "flight log")
        with tempfile.TemporaryDirectory() as folder:
            for name, data in files.items():
                Path(folder, Path(name).name).write_bytes(data)
            found.append(load_scenario(Path(folder, "scenario.toml")))
    return found + ([given] if given else [])


def _nodes_in(path: Path, content: Content, is_merged: bool) -> list[_Node]:
    """A bag that was merged from several logs still has a clock for each robot."""
    nodes: dict[int, _Node] = defaultdict(lambda: _Node(path=path))
    for topic, time, message in content.messages:
        if topic == "/flight":
            continue
        number, kind = topic.removeprefix("/robot_").split("/")
        robot = int(number)
        node = nodes[int(number) if is_merged else 0]
        if kind == "measured":
            p = message.pose.position
            node.measured[robot].append([time, p.x, p.y, p.z])
        elif kind == "commanded":
            node.commanded[robot].append([time, *message.positions])
        elif kind == "status":
            node.statuses.append((time, message.data))
        else:
            getattr(node, kind).setdefault(message.data, time)
    return list(nodes.values())


def _require_one_flight(s: Scenario, nodes: list[_Node], clocks: list[Clock]) -> None:
    spans = []
    for node, clock in zip(nodes, clocks, strict=True):
        if max(node.commanded) >= s.robots:
            raise ValueError(f"{node.path} has a robot {max(node.commanded)}, unlike its scenario")
        times = clock.common(np.array([row[0] for rows in node.commanded.values() for row in rows]))
        spans.append((node, times.min(), times.max()))
    for (one, begin, end), (other, first, last) in combinations(spans, 2):
        shared = one.commanded.keys() & other.commanded.keys()
        # Only a node that restarted has two logs, one after the other.
        if len(shared) > 1 or (shared and max(begin, first) < min(end, last)):
            raise ValueError(
                f"{one.path} and {other.path} both steer robot {min(shared)}, so they are not of "
                "one flight"
            )
    for node, clock in zip(nodes, clocks, strict=True):
        # Nobody begins before it has heard every other robot.
        others = (other for other in nodes if other is not node)
        is_stranger = not any(x.sent.keys() & node.heard.keys() for x in others)
        has_begun = any(status not in _WAITING for _, status in node.statuses)
        if clock is UNALIGNED and node.sent and is_stranger and has_begun:
            raise ValueError(
                f"{node.path} shares no beacon with the others, so it is of another flight"
            )


def _join(logged: Logged, node: _Node, clock: Clock) -> None:
    for own, joined in ((node.measured, logged.measured), (node.commanded, logged.commanded)):
        for robot, rows in own.items():
            table = np.array(rows)
            table[:, 0] = clock.common(table[:, 0])
            joined[robot] += table[np.isfinite(table).all(axis=1)].tolist()
            logged.skew[robot] = max(logged.skew.get(robot, 0.0), clock.uncertainty)
    logged.statuses += [status for _, status in node.statuses]
    active = [time for time, status in node.statuses if status not in _WAITING]
    for time in clock.common(np.array(active[:1])).tolist():
        logged.joined = time if logged.joined is None else min(logged.joined, time)
