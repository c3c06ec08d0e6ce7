"""Plots for the reports. They use no global state, so they need no display."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from robust_swarm_env._support.files import replacing
from robust_swarm_env.filters._names import NO_SHIELD
from robust_swarm_env.network.graph import strong_robustness
from robust_swarm_env.rendering.palette import value_colors
from robust_swarm_env.rendering.picture import with_legend
from robust_swarm_env.train.evaluation.recording import Recording

Curve = Sequence[Mapping[str, Any]]
_MARKS = "osD^v"
# The most characters of a label.
_LABEL = 40


@contextmanager
def _panels(path: Path, count: int, width: float = 4.0, pdf: bool = True) -> Iterator[Any]:
    figure = Figure(figsize=(width * count, 3.4), layout="constrained")
    yield figure.subplots(1, count, squeeze=False)[0]
    for file in [path] + ([path.with_suffix(".pdf")] if pdf else []):
        # Publishers refuse the Type 3 fonts of matplotlib's default.
        with replacing(file) as scratch, rc_context({"pdf.fonttype": 42}):
            figure.savefig(scratch, dpi=90)


def plot_learning(path: Path, curves: Mapping[str, Sequence[Curve]]) -> Path:
    """Plot each run's updates, in one colour for each way of training."""
    keys = {
        "reward": "reward per robot-step",
        "cost": "share of robot-steps with a violation",
        "intervention": "the shield's mean correction",
    }
    with _panels(path, len(keys)) as panels:
        for axes, (key, title) in zip(panels, keys.items(), strict=True):
            for color, (name, runs) in enumerate(curves.items()):
                for k, run in enumerate(runs):
                    steps = [row["steps"] / 1e6 for row in run]
                    values = [row.get(key, row.get(f"train_{key}")) for row in run]
                    style = f"C{color}{'.' * (len(run) < 10)}-"
                    axes.plot(steps, values, style, lw=1, label=None if k else name)
            axes.set(xlabel="million steps", title=title)
        if curves:
            panels[0].legend()
    return path


def plot_tradeoff(path: Path, rows: Sequence[Mapping[str, Any]], key: str, label: str) -> Path:
    """Plot a figure of merit against the share of unsafe episodes, for each policy and shield."""
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    shields = list(dict.fromkeys(row["shield"] for row in rows if row["shield"] != NO_SHIELD))
    origins = short_labels(map(_origin, policies))
    names = short_labels(shields)
    with _panels(path, 1, width=8.0) as (axes,):
        for row in (row for row in rows if row.get(key) is not None):
            number = policies.index(row["policy"])
            color = f"C{number}"
            point = 100 * row["unsafe"], row[key]
            axes.plot([point[0]] * 2, row.get(f"{key}_interval") or [point[1]] * 2, color, lw=1)
            # Marks of several sizes stay visible where they coincide.
            style = {"ms": max(14 - 2 * number, 5), "mew": 1.5, "mfc": "none", "marker": "o"}
            how = "with no shield"
            if row["shield"] != NO_SHIELD:
                style |= {
                    "mfc": color,
                    "marker": _MARKS[shields.index(row["shield"]) % len(_MARKS)],
                }
                how = f"behind {names[row['shield']] if len(shields) > 1 else 'the shield'}"
            name = f"{origins[_origin(row['policy'])]}, run {how}"
            axes.plot(*point, ls="", color=color, label=name.lstrip("_"), **style)
        axes.set(xlabel="unsafe episodes, %", ylabel=label, xlim=(-5, 105))
        axes.set_title("better is up and to the left", loc="left", fontsize=10)
        axes.legend(
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize=min(9, 130 / len(rows)),
        )
    return path


def _origin(policy: str) -> str:
    said = {"shielded": "trained behind the shield", "unshielded": "trained with no shield"}
    return said.get(policy, f"trained {policy}" if policy.startswith("behind ") else policy)


def short_labels(values: Iterable[Any]) -> dict[str, str]:
    """Return a label for each value's text. Long ones keep the part in which they differ."""
    texts = list(dict.fromkeys(map(str, values)))
    columns = enumerate(zip(*texts, strict=False))
    shared = next((place for place, letters in columns if len(set(letters)) > 1), 0)
    start = max(shared - _LABEL // 2, 0)
    labels = [
        text if len(text) <= _LABEL else ("…" if start else "") + text[start : start + _LABEL]
        for text in texts
    ]
    if len(set(labels)) < len(texts):
        labels = [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    return {text: label.replace("$", r"\$") for text, label in zip(texts, labels, strict=True)}


def plot_curves(
    path: Path, rows: Curve, along: str, labels: Sequence[str], titles: Mapping[str, str]
) -> Path:
    """Plot the figures in ``titles`` along one key, with a colour for each mix of the others."""

    texts = {key: short_labels(row[key] for row in rows) for key in labels}
    others = [key for key in labels if key != along and len({row[key] for row in rows}) > 1]
    lines: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        name = ", ".join(f"{key} {texts[key][str(row[key])]}" for key in others)
        lines.setdefault((name, row["shield"]), []).append(row)
    names, shields = (list(dict.fromkeys(part)) for part in zip(*lines, strict=True))
    is_numeric = not any(isinstance(row[along], str) for row in rows)
    with _panels(path, len(titles), width=4 + 3 / len(titles)) as panels:
        for axes, (key, title) in zip(panels, titles.items(), strict=True):
            for (name, shield), line in lines.items():
                own = sorted(line, key=lambda row: row[along]) if is_numeric else line
                x = [row[along] if is_numeric else texts[along][str(row[along])] for row in own]
                y = np.array([row.get(key) for row in own], float)
                ends = [row.get(f"{key}_interval") or [np.nan] * 2 for row in own]
                color = f"C{names.index(name)}"
                mark = _MARKS[shields.index(shield) % len(_MARKS)]
                label = ", ".join(filter(None, [name, f"shield {shield}"]))
                axes.plot(x, y, mark + (":" if shield == NO_SHIELD else "-"), c=color, label=label)
                axes.fill_between(x, *np.transpose(ends), color=color, alpha=0.15, lw=0)
            axes.set(xlabel=along, title=title)
            if not is_numeric and sum(map(len, texts[along].values())) > _LABEL:
                axes.tick_params("x", labelrotation=20, labelsize=7)
            if is_numeric:
                axes.set_xticks(sorted({row[along] for row in rows}))
        size = min(9, 130 / len(lines))
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=size)
    return path


def plot_conditions(path: Path, rows: Curve, titles: Mapping[str, str]) -> Path:
    """Plot the figures in ``titles`` under each condition of a suite."""
    conditions = short_labels(row["condition"] for row in rows)
    policies = short_labels(row["policy"] for row in rows)
    shields = short_labels(row["shield"] for row in rows)
    lines = list(dict.fromkeys((row["policy"], row["shield"]) for row in rows))
    with _panels(path, len(titles), width=5.5) as panels:
        for axes, (key, title) in zip(panels, titles.items(), strict=True):
            for number, (policy, shield) in enumerate(lines):
                own = [row for row in rows if (row["policy"], row["shield"]) == (policy, shield)]
                places = np.arange(len(own)) + 0.6 * ((number + 0.5) / len(lines) - 0.5)
                color = f"C{number}"
                ends = np.array([row.get(f"{key}_interval") or [np.nan] * 2 for row in own])
                axes.hlines(places, *ends.T, color=color, lw=1)
                axes.plot(
                    np.array([row[key] for row in own], float),
                    places,
                    _MARKS[list(shields).index(shield) % len(_MARKS)],
                    color=color,
                    ms=4,
                    mfc="none" if shield == NO_SHIELD else color,
                    label=f"{policies[policy].lstrip('_')}, shield {shields[shield]}",
                )
            axes.set(title=title, ylim=(len(conditions) - 0.5, -0.5))
            axes.set_yticks(range(len(conditions)), conditions.values(), fontsize=8)
            axes.grid(axis="y", alpha=0.3)
            if key == "unsafe":
                axes.set_xlim(-0.05, 1.05)
        size = min(8, 130 / len(lines))
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=size)
    return path


def plot_episode(path: Path, recording: Recording, title: str) -> Path:
    """Plot the paths in consensus colours, the values, the barriers h and the true robustness."""
    s = recording.scenario
    times = recording.times
    with _panels(path, 4, width=3.2, pdf=False) as (paths, values, barriers, robustness):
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
    s = recording.scenario
    p = recording.positions
    colors = value_colors(recording.values) / 255
    for disc in s.obstacles:
        if disc.center:
            axes.add_patch(Circle((disc.center[0], disc.center[1]), disc.radius or 0, color="0.8"))
    for wall in s.walls:
        axes.plot(*zip(wall.start, wall.end, strict=True), "0.6")
    axes.scatter(*p[..., :2].reshape(-1, 2).T, c=colors.reshape(-1, 3), s=1.5, lw=0, zorder=2)
    for i in range(s.robots):
        marker = "s" if i < s.leaders else "o"
        edge = "r" if i in s.malicious else "k"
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
