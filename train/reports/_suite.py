"""The report of a suite: HTML, a picture, LaTeX, and marl-eval's JSON."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import write_json
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.episodes import styles_of
from robust_swarm_env.train.evaluation.evaluating import Evaluation

from .figures import plot_conditions
from .page import Section, write_report
from .publishing import write_latex
from .tables import Row, heading, suite_columns, suite_title

_READING = (
    "Brackets hold 95% bootstrap intervals: across seeds if there are several, and else across "
    "episodes. The mean is over the suite's conditions. The worst is that of each column, and "
    "also counts fresh attackers."
)


def write_suite_report(
    folder: Path,
    results: Row,
    scenario: Scenario,
    evaluations: Mapping[tuple[str, str, str], Sequence[Evaluation]],
) -> None:
    rows, merit = results["rows"], results["merit"]
    styles = styles_of(scenario)
    columns = suite_columns(results)
    titles = {key: heading(key, styles) for key in (merit, "unsafe")}
    picture = plot_conditions(folder / "conditions.png", rows, titles)
    sections = [Section("", [_READING], pictures=[picture]), Section("Results", [], rows, columns)]
    write_report(folder / "report.html", suite_title(results), sections, styles)
    write_latex(folder / "results.tex", rows, columns, styles)
    _write_marl_eval(folder / "marl-eval.json", results, evaluations)


def _write_marl_eval(
    path: Path, results: Row, evaluations: Mapping[tuple[str, str, str], Sequence[Evaluation]]
) -> None:
    """Each condition is a task, and each method behind each shield an algorithm."""
    keys = dict.fromkeys(["return", "unsafe", results["merit"]])
    tasks: dict[str, Any] = {}
    for (method, shield, condition), found in evaluations.items():
        runs = {}
        for number, evaluation in enumerate(found):
            final = {key: [float(e[key]) for e in evaluation.episodes] for key in keys}
            runs[f"seed_{number}"] = {
                "step_1": {"step_count": 0} | final,
                "absolute_metrics": final,
            }
        tasks.setdefault(condition, {})[f"{method}, shield {shield}"] = runs
    write_json(path, {results["suite"]: tasks})
