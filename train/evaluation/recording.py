"""Record one episode: its states, its frames, and files made of them."""

import base64
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from robust_swarm_env._support.files import replacing, write_csv
from robust_swarm_env._support.inputs import whole_number
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.agents.policies import batch_policy
from robust_swarm_env.filters._names import DEFAULT_SHIELD, ShieldSource, is_default
from robust_swarm_env.network.inbox import link_matrix
from robust_swarm_env.rendering.marked import snapshot
from robust_swarm_env.rendering.palette import shown_values
from robust_swarm_env.rendering.picture import scene, with_legend
from robust_swarm_env.rendering.viewport import viewport_of_episode
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.simulation.step import Step, world_info
from robust_swarm_env.train.robots.config import RobotConfig
from robust_swarm_env.train.robots.tracking import simulator_for
from robust_swarm_env.world.neighbors import nearest_robots
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.state import World

from ._own_shield import shields_for_policy
from .episodes import evaluation_seeds, play
from .evaluating import scenario_for

_FRAME_SECONDS = 0.1
_MOST_FRAMES = 200
_ARRAYS = (
    *("times", "positions", "links", "observations"),
    *("proposed_actions", "applied_actions", "rewards", "costs"),
)


@dataclass(frozen=True, repr=False)
class Recording:
    """An episode of T steps. Get one from ``record``. In Jupyter it shows as a video.

    The arrays of states have T + 1 entries, and those of steps have T.
    """

    worlds: list[World]
    steps: list[Step]
    _observations: Sequence[Array] = ()

    @property
    def observations(self) -> Array:
        """(T + 1, robots, size)."""
        return np.array(self._observations)

    @property
    def proposed_actions(self) -> Floats:
        """(T, robots, dimensions), as the policy chose them."""
        return np.concatenate([step.proposed for step in self.steps])

    @property
    def applied_actions(self) -> Floats:
        """(T, robots, dimensions), after the shield."""
        return np.concatenate([step.applied for step in self.steps])

    @property
    def rewards(self) -> Floats:
        """(T, robots)."""
        return np.concatenate([step.reward for step in self.steps])

    @property
    def costs(self) -> Floats:
        """(T, robots): 1 for a robot that took part in a violation."""
        return np.concatenate([step.cost for step in self.steps])

    @property
    def links(self) -> Bools:
        """(T + 1, robots, robots): the true graph."""
        return np.concatenate([link_matrix(world) for world in self.worlds])

    def save_gif(self, path: str | os.PathLike[str]) -> None:
        """Save the episode as a video."""
        save_gif(Path(path), [("", self)])

    def save_npz(self, path: str | os.PathLike[str]) -> None:
        """Save all its arrays under their names, with a ``format``."""
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _ARRAYS}
        with replacing(Path(path)) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, format=FORMAT, **arrays)

    def __repr__(self) -> str:
        return f"<an episode of {self.scenario.name}, {len(self.steps)} steps: {self.outcome()}>"

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            self.save_gif(file := Path(folder, "episode.gif"))
            video = base64.b64encode(file.read_bytes()).decode()
        return f'<img alt="an episode" src="data:image/gif;base64,{video}">'

    @property
    def scenario(self) -> Scenario:
        return self.worlds[0].scenario

    @property
    def times(self) -> Floats:
        return np.concatenate([world.time for world in self.worlds])

    @property
    def positions(self) -> Floats:
        """(times, robots, dimensions)."""
        return np.concatenate([world.positions for world in self.worlds])

    @property
    def values(self) -> Floats:
        """What each robot's light shows: (times, robots, value size)."""
        return np.concatenate([shown_values(world) for world in self.worlds])

    def outcome(self) -> dict[str, Any]:
        """Return the exit time, the closest approaches at the steps, and the unsafe steps."""
        table = self.worlds[0].obstacles[0]
        last = self.steps[-1]
        closest = min(nearest_robots(p[None])[1].min() for p in self.positions)
        solids = solid_rows(self.scenario)
        clearance = min(clearances(p, table, solids).min() for p in self.positions)
        ours = {
            "time": round(float(self.times[-1]), 9) if last.success[0] else None,
            "closest_pair": float(closest) if np.isfinite(closest) else None,
            "clearance": float(clearance) if len(table) else None,
            "unsafe_steps": int(sum(step.cost.any() for step in self.steps)),
            "consensus_error": float(last.consensus_error[0]),
            **{
                f"{key}_steps": sum(bool(s.contacts[key].any()) for s in self.steps)
                for key in last.contacts
            },
        }
        # A user's metric keeps its name.
        metrics = world_info(last.metrics, 0)
        return {f"true_{k}" if k in metrics else k: value for k, value in ours.items()} | metrics

    def frame(self, index: int, title: str = "", stage: Floats | None = None) -> Array:
        """Draw the state after ``index`` steps, or the last one, with the unsafe steps so far."""
        unsafe = sum(bool(step.cost.any()) for step in self.steps[:index])
        title = (title or self.scenario.name) + (
            f": {unsafe} unsafe step" + ("s" if unsafe > 1 else "") if unsafe else ""
        )
        title += " (task done)" if index >= len(self.steps) and self.steps[-1].success[0] else ""
        return scene(
            self.worlds[min(index, len(self.steps))],
            0,
            title,
            self.viewport if stage is None else stage,
        )

    @cached_property
    def viewport(self) -> Floats:
        return viewport_of_episode(self.worlds)


def record(
    policy: Any,
    scenario: ScenarioSource | None = None,
    shield: ShieldSource = DEFAULT_SHIELD,
    seed: int = 0,
    rig: RobotConfig | None = None,
    episode: int | None = None,
) -> Recording:
    """Play the first evaluation episode of ``seed``, or the one whose own seed is ``episode``.

    ``policy``, ``scenario`` and ``shield`` are as for ``evaluate``.
    """
    loaded = scenario_for(policy, scenario)
    if is_default(shield):
        (shield,) = shields_for_policy(policy, loaded, [shield])
    player = batch_policy(policy, loaded)
    simulator = simulator_for(loaded, 1, shield, rig)
    seed = whole_number(seed, "seed", 0, 2**62)
    simulator.reset(evaluation_seeds(seed, 1) if episode is None else [episode])
    worlds = [snapshot(simulator.true_world())]
    observations = [simulator.observe()[0]]
    steps = []
    for step, _ in play(simulator, player):
        worlds.append(snapshot(simulator.true_world()))
        observations.append(simulator.observe()[0])
        steps.append(step)
    return Recording(worlds, steps, observations)


def save_gif(path: Path, panels: Sequence[tuple[str, Recording]]) -> None:
    """Save titled recordings side by side, at one scale and in real time."""
    dt = panels[0][1].scenario.dt
    last = max(len(recording.steps) for _, recording in panels)
    stride = max(1, round(_FRAME_SECONDS / dt), -(-last // _MOST_FRAMES))
    # A GIF counts in hundredths of a second, and players stretch a frame of fewer than two.
    indices = [k for k in range(0, last, stride) if k == 0 or (last - k) * dt >= 0.02] + [last]
    corners = np.concatenate([recording.viewport for _, recording in panels])
    viewport = np.array([corners.min(axis=0), corners.max(axis=0)])
    scenes = (
        np.hstack([recording.frame(k, title, viewport) for title, recording in panels])
        for k in indices
    )
    frames = [Image.fromarray(with_legend(image, panels[0][1].worlds[0])) for image in scenes]
    durations = [10 * (round(100 * b * dt) - round(100 * a * dt)) for a, b in pairwise(indices)]
    durations.append(1500)
    # One palette for all frames lets the file hold only what changes.
    samples = Image.fromarray(
        np.vstack([np.array(frame) for frame in frames[:: len(frames) // 5 + 1]])
    )
    colors = samples.quantize(255, Image.Quantize.FASTOCTREE)
    frames = [frame.quantize(palette=colors, dither=Image.Dither.NONE) for frame in frames]
    with replacing(path) as scratch:
        frames[0].save(
            scratch, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )


def save_trajectory(path: Path, recording: Recording) -> None:
    """Save each robot's full state over time, as a drone's tracking controller takes it.

    The acceleration is the one held until the next row. A single integrator has none.
    """
    s = recording.scenario
    p = recording.positions
    v = np.concatenate([world.velocities for world in recording.worlds])
    a = np.zeros_like(v)
    if s.is_double_integrator:
        a[:-1] = np.diff(v, axis=0) / s.dt
    else:
        v[:-1] = v[1:]
    columns = [prefix + axis for prefix in ("", "v", "a") for axis in "xyz"[: s.dimensions]]
    states = np.concatenate([p, v, a], axis=2).tolist()
    rows = [
        {"time": round(time, 9), "robot": robot, **dict(zip(columns, state, strict=True))}
        for time, swarm in zip(recording.times.tolist(), states, strict=True)
        for robot, state in enumerate(swarm)
    ]
    write_csv(path, rows)
