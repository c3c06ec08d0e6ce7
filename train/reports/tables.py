"""Results as tables of text, for the terminal and for reports."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.train.evaluation.episodes import metrics_in

Constraint = Mapping[str, Any]

RESULT_COLUMNS = (
    *("policy", "shield", "success", "time", "return", "unsafe"),
    *("robustness", "collision", "obstacle", "consensus_error", "intervention"),
)
TRAINING_COLUMNS = ("policy", "runs", "world_steps", *(f"{kind}_steps" for kind in KINDS))

_SHARES = (
    "success",
    "unsafe",
    "fallback",
    "not_f_local",
    "astray",
    "lagging",
    "arrived",
    "hostile_contact",
    "mover_contact",
    *KINDS,
)
_HEADINGS = {
    "time": "time, s",
    "unsafe": "unsafe episodes",
    "robustness": "robustness lost",
    "collision": "robots too close",
    "obstacle": "obstacle too close",
    "control": "control too large",
    "intervention": "mean correction",
    "world_steps": "all steps",
    "robustness_steps": "robustness lost",
    "collision_steps": "robots too close",
    "obstacle_steps": "obstacle too close",
    "control_steps": "control too large",
    "largest_error": "largest error, m",
    "route_length": "route, m",
    "paper_time": "paper, s",
    "closest_pair": "closest pair, m",
    "clearance": "clearance, m",
}


def result_columns(rows: Sequence[Constraint]) -> list[str]:
    """Return RESULT_COLUMNS, with the task's own figures after the time."""
    return [*RESULT_COLUMNS[:4], *metrics_in(rows[0]), *RESULT_COLUMNS[4:]]


def heading(key: str) -> str:
    return _HEADINGS.get(key, key.replace("_", " "))


def cell(row: Constraint, key: str) -> str:
    """Format a value, with its interval or its bound if the row has one."""
    value = row.get(key)
    text, interval = _number(key, value), row.get(f"{key}_interval")
    if key == "unsafe" and value == 0 and "unsafe_upper_bound" in row:
        return f"{text} (<{row['unsafe_upper_bound']:.1%})"
    if interval and _number(key, interval[0]) != _number(key, interval[1]):
        return f"{text} [{_number(key, interval[0])}, {_number(key, interval[1])}]"
    return text


def _number(key: str, value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if key in _SHARES:
        return f"{value:.0%}" if value in (0, 1) or 0.01 <= value <= 0.99 else f"{value:.2%}"
    if key == "consensus_error":
        return f"{value:.4f}"
    if key in ("cells", "route_length", "goals_an_hour"):
        return f"{value:.1f}"
    return f"{value:.2f}" if key in ("time", "paper_time", "return") else f"{value:.3f}"


def print_table(rows: Sequence[Constraint], columns: Sequence[str], title: str = "") -> None:
    """Print rows. No cell is cut short: on a narrow terminal the columns come in groups."""
    console = Console()
    cells = {key: [cell(row, key) for row in rows] for key in columns}
    widths = {k: 2 + max(map(len, [*heading(k).split(), *cells[k]])) for k in columns}
    labels = [key for key in columns if isinstance(rows[0].get(key), str)]
    groups = [list(labels)]
    for key in (key for key in columns if key not in labels):
        full = console.is_terminal and sum(widths[k] for k in [*groups[-1], key]) > console.width
        if full and groups[-1] != labels:
            groups.append(list(labels))
        groups[-1].append(key)
    if title:
        console.print(Text(title, "bold"), soft_wrap=True)
    for group in groups:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for key in group:
            side: Any = "left" if key in labels else "right"
            table.add_column(heading(key), justify=side, width=widths[key] - 2)
        for line in zip(*(cells[key] for key in group), strict=True):
            table.add_row(*map(Text, line))
        Console(width=sum(widths[key] + 1 for key in group)).print(table)
        console.print()


def warn_f_local(rows: Sequence[Constraint]) -> None:
    """Say so if the F-local assumption failed in any row."""
    if any(row["not_f_local"] for row in rows):
        print("A robot heard more than max_malicious liars, so consensus is not guaranteed.")
