"""Record one episode: its states, its frames, and files made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from robust_swarm_env._support.files import replacing, write_csv
from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.agents.policies import batch_policy
from robust_swarm_env.filters._names import ShieldSource
from robust_swarm_env.rendering.marked import snapshot
from robust_swarm_env.rendering.palette import shown_values
from robust_swarm_env.rendering.picture import scene, with_legend
from robust_swarm_env.rendering.viewport import viewport_of_episode
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.simulation.step import Step, world_info
from robust_swarm_env.train.robots.config import RobotConfig
from robust_swarm_env.train.robots.tracking import simulator_for
from robust_swarm_env.world.neighbors import nearest_robots
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.state import World

from .episodes import evaluation_seeds, play

_FRAME_SECONDS = 0.1
_MOST_FRAMES = 200


@dataclass(frozen=True)
class Recording:
    """An episode: the world before each step and after the last, and the steps."""

    worlds: list[World]
    steps: list[Step]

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
        table, last = self.worlds[0].obstacles[0], self.steps[-1]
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
            f": {unsafe} unsafe step" + "s" * (unsafe > 1) if unsafe else ""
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
    scenario: Scenario,
    shield: ShieldSource,
    seed: int = 0,
    rig: RobotConfig | None = None,
    episode: int | None = None,
) -> Recording:
    """Play the first evaluation episode of ``seed``, or the one whose own seed is ``episode``."""
    player, simulator = batch_policy(policy, scenario), simulator_for(scenario, 1, shield, rig)
    simulator.reset(evaluation_seeds(seed, 1) if episode is None else [episode])
    worlds, steps = [snapshot(simulator.true_world())], []
    for step, _ in play(simulator, player):
        worlds.append(snapshot(simulator.true_world()))
        steps.append(step)
    return Recording(worlds, steps)


def save_gif(path: Path, panels: Sequence[tuple[str, Recording]]) -> None:
    """Save titled recordings side by side, at one scale and in real time."""
    dt, last = panels[0][1].scenario.dt, max(len(recording.steps) for _, recording in panels)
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
    s, p = recording.scenario, recording.positions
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
