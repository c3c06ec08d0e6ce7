"""Flight logs: MCAP files of standard ROS 2 messages, with the scenario attached.

/robot_I/measured    geometry_msgs/PoseStamped
/robot_I/commanded   trajectory_msgs/JointTrajectoryPoint: x, y, z and their two derivatives
/robot_I/status      std_msgs/String
/robot_I/links       std_msgs/Int32MultiArray: the robots to which it keeps a link
/robot_I/sent        std_msgs/Int64: the hash of a beacon that it sent, and /heard of one that came
/robot_I/state       std_msgs/String: a drone's, such as "landing". These three come as they change.
/robot_I/battery     std_msgs/Float64, in volts
/robot_I/supervisor  std_msgs/Int64: the bits of the firmware's supervisor.info
/flight              std_msgs/String: JSON. The first holds the format, the run and the scenario's
                     files, since converters drop attachments. The last says that the log is closed,
                     why the flight ended, and which drones were not seen to land.
"""

import base64
import hashlib
import io
import json
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from mcap_ros2.writer import Writer

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import save_scenario

_FIELDS = {
    "geometry_msgs/PoseStamped": "std_msgs/Header header\ngeometry_msgs/Pose pose",
    "std_msgs/Header": "builtin_interfaces/Time stamp\nstring frame_id",
    "builtin_interfaces/Time": "int32 sec\nuint32 nanosec",
    "builtin_interfaces/Duration": "int32 sec\nuint32 nanosec",
    "geometry_msgs/Pose": "geometry_msgs/Point position\ngeometry_msgs/Quaternion orientation",
    "geometry_msgs/Point": "float64 x\nfloat64 y\nfloat64 z",
    "geometry_msgs/Quaternion": "float64 x\nfloat64 y\nfloat64 z\nfloat64 w",
    "trajectory_msgs/JointTrajectoryPoint": "float64[] positions\nfloat64[] velocities\n"
    "float64[] accelerations\nfloat64[] effort\nbuiltin_interfaces/Duration time_from_start",
    "std_msgs/String": "string data",
    "std_msgs/Int64": "int64 data",
    "std_msgs/Float64": "float64 data",
    "std_msgs/Int32MultiArray": "std_msgs/MultiArrayLayout layout\nint32[] data",
    "std_msgs/MultiArrayLayout": "std_msgs/MultiArrayDimension[] dim\nuint32 data_offset",
    "std_msgs/MultiArrayDimension": "string label\nuint32 size\nuint32 stride",
}
_TYPES = {
    "measured": "geometry_msgs/PoseStamped",
    "commanded": "trajectory_msgs/JointTrajectoryPoint",
    "status": "std_msgs/String",
    "links": "std_msgs/Int32MultiArray",
    "sent": "std_msgs/Int64",
    "heard": "std_msgs/Int64",
    "state": "std_msgs/String",
    "battery": "std_msgs/Float64",
    "supervisor": "std_msgs/Int64",
    "flight": "std_msgs/String",
}
NAME = "robust-swarm-env"
# A chunk reaches the file when it is full. This many bytes a robot take a fifth of a second.
_CHUNK = 2000


def _parts(kind: str) -> list[str]:
    inner = re.findall(r"\w+/\w+", _FIELDS[kind])
    return [part for name in inner for part in (name, *_parts(name))]


class _Unbuffered(io.BufferedWriter):
    """The writer would put a buffer of its own before a raw file."""

    def write(self, data: Any) -> int:
        written = super().write(data)
        self.flush()
        return written


class FlightLog:
    """With no ``path`` it writes nothing. Trouble with the file costs a warning, not the flight."""

    def __init__(
        self, path: Path | None, scenario: Scenario, robots: int, run: int | None = None
    ) -> None:
        self.path = path
        self._latest: float | None = None
        self._writer: Any = None
        self._health: dict[tuple[int, str], Any] = {}
        if path is None:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        # A node that restarts must not overwrite its last log.
        for number in count(1):
            with suppress(FileExistsError):
                self._file = _Unbuffered(io.FileIO(self.path or path, "x"))
                break
            self.path = path.with_stem(f"{path.stem}-{number}")
        writer = self._writer = Writer(self._file, chunk_size=_CHUNK * robots)
        writer.add_metadata(NAME, {"format": str(FORMAT)})
        with tempfile.TemporaryDirectory() as folder:
            save_scenario(scenario, Path(folder))
            files = {file.name: file.read_bytes() for file in Path(folder).iterdir()}
        for name, content in files.items():
            writer.add_attachment(0, 0, name, "application/octet-stream", content)
        encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}
        self._opening = json.dumps({"format": FORMAT, "run": run, "files": encoded})
        self._schemas = {}
        for kind in dict.fromkeys(_TYPES.values()):
            parts = (f"\n{'=' * 80}\nMSG: {part}\n{_FIELDS[part]}" for part in _parts(kind))
            text = _FIELDS[kind] + "".join(parts)
            self._schemas[kind] = writer.register_msgdef(kind.replace("/", "/msg/"), text)

    def measured(self, time: float, robot: int, position: Floats, yaw: float = 0.0) -> None:
        if np.isfinite(position).all():
            sec, nanosec = divmod(round(time * 1e9), 10**9)
            header = {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": "map"}
            turn = {"x": 0.0, "y": 0.0, "z": float(np.sin(yaw / 2)), "w": float(np.cos(yaw / 2))}
            pose = {
                "position": dict(zip("xyz", position.tolist(), strict=True)),
                "orientation": turn,
            }
            self._write(time, robot, "measured", {"header": header, "pose": pose})

    def commanded(self, time: float, robot: int, state: Floats) -> None:
        keys = ("positions", "velocities", "accelerations")
        self._write(time, robot, "commanded", dict(zip(keys, state.tolist(), strict=True)))

    def status(self, time: float, robot: int, status: str, links: Sequence[int]) -> None:
        self._write(time, robot, "status", {"data": status})
        self._write(time, robot, "links", {"data": list(links)})

    def health(
        self, time: float, robot: int, state: str, battery: float, supervisor: int | None
    ) -> None:
        known = {"state": str(state), "supervisor": None if supervisor is None else int(supervisor)}
        for topic, value in (known | {"battery": battery if battery > 0 else None}).items():
            if value is not None and value != self._health.get((robot, topic)):
                self._health[robot, topic] = value
                self._write(time, robot, topic, {"data": value})

    def beacon(self, time: float, robot: int, packet: bytes, is_own: bool) -> None:
        """Note a beacon as it is sent or heard. These tie the clocks of several logs together."""
        digest = int.from_bytes(hashlib.sha256(packet).digest()[:8], "little", signed=True)
        self._write(time, robot, "sent" if is_own else "heard", {"data": digest})

    def close(self, reason: str = "", not_landed: Sequence[int] = ()) -> None:
        if self._latest is not None:
            note = {"closed": True, "reason": reason, "not_landed": list(not_landed)}
            self._write(self._latest, None, "flight", {"data": json.dumps(note)})
        if self._writer:
            with self._spared():
                self._writer.finish()
                self._file.close()
        self._writer = None

    def _write(self, time: float, robot: int | None, topic: str, message: dict[str, Any]) -> None:
        is_first = self._latest is None
        self._latest = time
        if self._writer and is_first:
            self._write(time, None, "flight", {"data": self._opening})
        if self._writer:
            with self._spared():
                name = f"/{topic}" if robot is None else f"/robot_{robot}/{topic}"
                schema = self._schemas[_TYPES[topic]]
                self._writer.write_message(name, schema, message, round(time * 1e9))

    @contextmanager
    def _spared(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._writer = None
            warnings.warn(f"the log {self.path} ends here: {error}", SwarmWarning, stacklevel=1)
