"""Read the logs of one flight."""

import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcap import records
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory

from robust_swarm_env._support.schema import check_format
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario

from .flight_log import NAME


@dataclass
class Logged:
    """By robot: rows of the time, x, y and z; and the statuses."""

    scenario: Scenario
    measured: dict[int, list[list[float]]] = field(default_factory=lambda: defaultdict(list))
    commanded: dict[int, list[list[float]]] = field(default_factory=lambda: defaultdict(list))
    statuses: list[str] = field(default_factory=list)


def read_logs(paths: Sequence[Path]) -> Logged:
    """Read the logs of one flight, each as far as it is whole."""
    logged = None
    for path in paths:
        found = _records(path)
        scenario = _scenario_in(path, found)
        logged = logged or Logged(scenario)
        if scenario != logged.scenario:
            raise ValueError(f"{path} is of another scenario than {paths[0]}")
        _read_messages(found, logged)
    assert logged is not None
    return logged


def _records(path: Path) -> list[Any]:
    found: list[Any] = []
    with path.open("rb") as file:
        try:
            for record in StreamReader(file, validate_crcs=True).records:
                found.append(record)
        except Exception:
            if found:
                warnings.warn(f"{path} is cut short, and is read as far as it goes", stacklevel=1)
    return found


def _scenario_in(path: Path, found: list[Any]) -> Scenario:
    about = [x.metadata for x in found if isinstance(x, records.Metadata) and x.name == NAME]
    files = {Path(x.name).name: x.data for x in found if isinstance(x, records.Attachment)}
    if not (about and about[0].get("format", "").isdigit() and "scenario.toml" in files):
        raise ValueError(f"{path} is not a flight log of robust-swarm-env")
    check_format(int(about[0]["format"]), "flight log")
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        return load_scenario(Path(folder, "scenario.toml"))


def _read_messages(found: list[Any], logged: Logged) -> None:
    schemas = {x.id: x for x in found if isinstance(x, records.Schema)}
    channels = {x.id: x for x in found if isinstance(x, records.Channel)}
    decoders = DecoderFactory()
    for record in (x for x in found if isinstance(x, records.Message)):
        channel, time = channels[record.channel_id], record.log_time / 1e9
        topic = re.fullmatch(r"/robot_(\d+)/(measured|commanded|status)", channel.topic)
        decode = topic and decoders.decoder_for("cdr", schemas[channel.schema_id])
        if not (topic and decode):
            continue
        robot, message = int(topic[1]), decode(record.data)
        if topic[2] == "measured":
            p = message.pose.position
            logged.measured[robot].append([time, p.x, p.y, p.z])
        elif topic[2] == "commanded":
            logged.commanded[robot].append([time, *message.positions])
        else:
            logged.statuses.append(message.data)
