"""Results as tables of text, for the terminal and for reports."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.tasks.base import Task, task_class
from robust_swarm_env.train.evaluation.episodes import NO_STYLES, STEP_SHARES, Styles, metrics_in

Row = Mapping[str, Any]

RESULT_COLUMNS = (
    *("policy", "shield", "success", "time", "return", "unsafe"),
    *("robustness", "collision", "obstacle", "consensus_error", "intervention"),
)
TRAINING_COLUMNS = ("policy", "runs", "world_steps", *(f"{kind}_steps" for kind in KINDS))

_SHARES = (
    "success",
    "unsafe",
    *STEP_SHARES,
    "not_f_local",
    "lagging",
    "hostile_contact",
    "mover_contact",
    "barrier_breach",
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
    "paper_time": "paper, s",
    "closest_pair": "closest pair, m",
    "clearance": "clearance, m",
}


def result_columns(rows: Sequence[Row], scenario: Scenario | None = None) -> list[str]:
    """Return RESULT_COLUMNS, with the metrics after the time. An endless task has no success."""
    is_endless = scenario and task_class(scenario).done is Task.done
    metrics = dict.fromkeys(key for row in rows for key in metrics_in(row))
    rare = [key for key in ("recovering", "stalled") if any(row.get(key) for row in rows)]
    return [*RESULT_COLUMNS[: 2 if is_endless else 4], *metrics, *rare, *RESULT_COLUMNS[4:]]


def training_columns(rows: Sequence[Row]) -> list[str]:
    return [
        *TRAINING_COLUMNS,
        *(["barrier_breach_steps"] if "barrier_breach_steps" in rows[0] else []),
    ]


def grid_columns(results: Row, scenario: Scenario) -> list[str]:
    """Return the keys that were varied, and then the usual columns."""
    return list(dict.fromkeys([*results["varied"], *result_columns(results["rows"], scenario)]))


def suite_columns(results: Row) -> list[str]:
    """Safety stands beside every score."""
    return ["policy", "shield", "condition", results["merit"], "unsafe", "note"]


def suite_title(results: Row) -> str:
    title = f"{results['suite']} on {results['scenario']}, {results['episodes']} episodes each"
    is_whole = results["episodes"] == results["suite_episodes"]
    return title if is_whole else f"{title}, where the suite has {results['suite_episodes']}"


def table_text(rows: Sequence[Row], columns: Sequence[str], styles: Styles = NO_STYLES) -> str:
    """Return a plain table, as an object's ``repr`` shows it."""
    lines = [[heading(key, styles) for key in columns]]
    lines += [[cell(row, key, styles) for key in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def with_exact_labels(rows: Sequence[Row], varied: Sequence[str]) -> list[Row]:
    """Turn the varied values into text, which no table rounds."""
    return [{**row, **{key: str(row[key]) for key in varied}} for row in rows]


def heading(key: str, styles: Styles = NO_STYLES) -> str:
    own = styles[key].heading if key in styles else ""
    return own or _HEADINGS.get(key, key.replace("_", " "))


def cell(row: Row, key: str, styles: Styles = NO_STYLES) -> str:
    """Format a value, with its interval or its bound if the row has one."""
    value = row.get(key)
    number = partial(_number, styles[key].format if key in styles else _format(key))
    text = number(value)
    interval = row.get(f"{key}_interval")
    if key == "unsafe" and value == 0 and "unsafe_upper_bound" in row:
        return f"{text} (<{row['unsafe_upper_bound']:.1%})"
    if key == "stalled" and value:
        cause = max((name for name in row if name in STEP_SHARES[3:]), key=row.__getitem__)
        return f"{text} ({cause.removeprefix('held_by_').replace('_', ' ')})"
    if interval and number(interval[0]) != number(interval[1]):
        return f"{text} [{number(interval[0])}, {number(interval[1])}]"
    return text


def _format(key: str) -> str:
    if key in _SHARES:
        return "%"
    return {"consensus_error": ".4f", **dict.fromkeys(("time", "paper_time", "return"), ".2f")}.get(
        key, ".3f"
    )


def _number(form: str, value: Any) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if form == "%":
        return f"{value:.0%}" if value in (0, 1) or 0.01 <= value <= 0.99 else f"{value:.2%}"
    return format(value, form)


def print_table(
    rows: Sequence[Row], columns: Sequence[str], title: str = "", styles: Styles = NO_STYLES
) -> None:
    """Print rows. No cell is cut short: on a narrow terminal the columns come in groups."""
    console = Console()
    cells = {key: [cell(row, key, styles) for row in rows] for key in columns}
    widths = {k: 2 + max(map(len, [*heading(k, styles).split(), *cells[k]])) for k in columns}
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
            table.add_column(Text(heading(key, styles)), justify=side, width=widths[key] - 2)
        for line in zip(*(cells[key] for key in group), strict=True):
            table.add_row(*map(Text, line))
        Console(width=sum(widths[key] + 1 for key in group)).print(table)
        console.print()


def warn_f_local(rows: Sequence[Row]) -> None:
    """Say so if the F-local assumption failed in any row."""
    if any(row["not_f_local"] for row in rows):
        print("A robot heard more than max_malicious liars, so consensus is not guaranteed.")
