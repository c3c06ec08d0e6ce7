"""Results in the forms that papers use: a LaTeX table, and marl-eval's JSON."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import write_json, write_text
from robust_swarm_env.filters._names import shield_label
from robust_swarm_env.train.evaluation.episodes import Styles
from robust_swarm_env.train.evaluation.evaluating import Evaluation
from robust_swarm_env.train.learning.runs import read_curve, read_run

from .tables import Row, cell, heading

_SYMBOLS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"\\text{name}{{}}" for sign, name in (_SYMBOLS | {"|": "bar"}).items()}
)


def write_latex(path: Path, rows: Sequence[Row], columns: Sequence[str], styles: Styles) -> None:
    """Write a table for the booktabs package. Every cell stays text."""

    def line(texts: list[str]) -> str:
        # The braces keep a first [ or * from being read as an option of the line before.
        escaped = (re.sub(r"[\s\x00-\x1f\x7f]+", " ", x).translate(_LATEX) for x in texts)
        return " & ".join(f"{{{text}}}" for text in escaped) + r" \\"

    sides = "".join("l" if isinstance(rows[0].get(key), str) else "r" for key in columns)
    head = [r"\toprule", line([heading(key, styles) for key in columns]), r"\midrule"]
    body = [line([cell(row, key, styles) for key in columns]) for row in rows]
    lines = [rf"\begin{{tabular}}{{{sides}}}", *head, *body, r"\bottomrule", r"\end{tabular}"]
    write_text(path, "\n".join(lines) + "\n")


def write_marl_eval(
    path: Path,
    task: str,
    runs: Mapping[str, Sequence[Path]],
    evaluations: Mapping[tuple[str, str], Sequence[Evaluation]],
    keys: Sequence[str],
) -> None:
    """Write each trained run as Gorsane et al. (2022) lay it out, behind its own shield."""
    methods: dict[str, Any] = {}
    for method, folders in runs.items():
        for number, folder in enumerate(folders):
            _, recipe, record = read_run(folder)
            steps = {
                f"step_{k}": {"step_count": int(row["steps"] or 0)}
                | {key: [row[f"validation_{key}"]] for key in keys}
                for k, row in enumerate(read_curve(folder), 1)
            }
            episodes = evaluations[method, shield_label(recipe.shield)][number].episodes
            final = {key: [float(episode[key]) for episode in episodes] for key in keys}
            own = methods.setdefault(method, {})
            own[f"seed_{record['seed']}"] = steps | {"absolute_metrics": final}
    if methods:
        write_json(path, {"robust-swarm": {task.lower(): methods}})
