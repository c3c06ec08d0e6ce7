"""Plots for the reports. They use no global state, so they need no display."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from robust_swarm_env._support.files import replacing
from robust_swarm_env.network.graph import strong_robustness
from robust_swarm_env.rendering.palette import value_colors
from robust_swarm_env.rendering.picture import with_legend
from robust_swarm_env.train.evaluation.recording import Recording

Curve = Sequence[Mapping[str, Any]]


@contextmanager
def _panels(path: Path, count: int, width: float = 4.0) -> Iterator[Any]:
    figure = Figure(figsize=(width * count, 3.4), layout="constrained")
    yield figure.subplots(1, count, squeeze=False)[0]
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=90)


def plot_learning(path: Path, curves: Mapping[str, Sequence[Curve]]) -> Path:
    """Plot each run's learning curve, in one colour for each way of training."""
    keys = {
        "validation_return": "return in validation",
        "train_cost": "cost per robot-step in training",
        "train_intervention": "intervention in training",
    }
    with _panels(path, len(keys)) as panels:
        for axes, (key, title) in zip(panels, keys.items(), strict=True):
            for color, (name, runs) in enumerate(curves.items()):
                for k, run in enumerate(runs):
                    steps, values = [row["steps"] / 1e6 for row in run], [row[key] for row in run]
                    axes.plot(steps, values, f"C{color}.-", label=None if k else name)
            axes.set(xlabel="million steps", title=title)
        if curves:
            panels[0].legend()
    return path


def plot_episode(path: Path, recording: Recording, title: str) -> Path:
    """Plot the paths in consensus colours, the values, the barriers h and the true robustness."""
    s, times = recording.scenario, recording.times
    with _panels(path, 4, width=3.2) as (paths, values, barriers, robustness):
        paths.figure.suptitle(title)
        _paths(paths, recording)
        for i, series in enumerate(recording.values[..., 0].T):
            if i in s.malicious:
                values.plot(times, series, "r:", lw=0.7, drawstyle="steps-post")
            else:
                color = "k" if i < s.leaders else "C0"
                values.plot(times, series, color, lw=1, drawstyle="steps-post", zorder=3 - i / 1e4)
        values.set(xlabel="time, s", title="values (leaders black, liars red)")
        h = [step.filtered.barriers["robustness"][0] for step in recording.steps if step.filtered]
        barriers.plot(times[:-1], h, lw=1)
        barriers.axhline(0, color="k", ls="--", lw=1)
        barriers.set(xlabel="time, s", title="each follower's barrier h")
        true = [strong_robustness(p, s.leaders, s.comm_range) for p in recording.positions]
        robustness.plot(times, true, drawstyle="steps-post", lw=2)
        robustness.axhline(s.robustness, color="k", ls="--", lw=1)
        robustness.set(xlabel="time, s", title="true robustness, and r")
        robustness.set(ylim=(-0.3, s.leaders + 0.5), yticks=range(s.leaders + 1))
    return path


def _paths(axes: Any, recording: Recording) -> None:
    s, p = recording.scenario, recording.positions
    colors = value_colors(recording.values) / 255
    for disc in s.obstacles:
        if disc.center:
            axes.add_patch(Circle((disc.center[0], disc.center[1]), disc.radius or 0, color="0.8"))
    for wall in s.walls:
        axes.plot(*zip(wall.start, wall.end, strict=True), "0.6")
    axes.scatter(*p[..., :2].reshape(-1, 2).T, c=colors.reshape(-1, 3), s=1.5, lw=0, zorder=2)
    for i in range(s.robots):
        marker, edge = "s" if i < s.leaders else "o", "r" if i in s.malicious else "k"
        axes.scatter(
            *p[-1, i, :2], color=colors[-1, i], marker=marker, edgecolor=edge, s=22, zorder=3
        )
    axes.set(xlabel="x, m", ylabel="y, m", title="paths, coloured by value")
    axes.set_aspect("equal", adjustable="datalim")


def save_snapshots(path: Path, recording: Recording, title: str) -> Path:
    """Save four frames, from the start to the end, side by side."""
    indices = np.linspace(0, len(recording.steps), 4).astype(int).tolist()
    with replacing(path) as scratch:
        frames = np.hstack([recording.frame(k, title) for k in indices])
        Image.fromarray(with_legend(frames, recording.worlds[0])).save(scratch)
    return path
