"""The HTML report of a grid of settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.episodes import merit_of, styles_of

from .figures import plot_curves
from .page import Section, ranking_sections, write_report
from .publishing import write_latex
from .tables import grid_columns, heading, with_exact_labels


def write_variation_report(
    folder: Path, results: Mapping[str, Any], scenarios: Sequence[Scenario]
) -> None:
    """Write ``report.html``, with curves along each varied key."""
    rows = results["rows"]
    varied = results["varied"]
    styles = styles_of(*scenarios)
    scenario = scenarios[0]
    columns = grid_columns(results, scenario)
    shown = [*(["success"] if "success" in columns else []), merit_of(scenario, rows[0]), "unsafe"]
    titles = {key: heading(key, styles) for key in shown}
    pictures = [
        plot_curves(folder / f"curves-{k}.png", rows, key, ["policy", *varied], titles)
        for k, key in enumerate(varied)
    ]
    rows = with_exact_labels(rows, varied)
    reading = (
        "Every point meets the same unseen episodes. Bands and brackets hold 95% bootstrap "
        "intervals: across training seeds if there are several, and else across episodes."
    )
    sections = [
        Section("", [reading, *results["lost"]], pictures=pictures),
        Section("Results", [], rows, columns),
    ]
    sections += ranking_sections(results, styles) if "merit" in results else []
    write_latex(folder / "results.tex", rows, columns[: columns.index("unsafe") + 1], styles)
    title = f"{scenario.name}, by {', '.join(varied)}"
    write_report(folder / "report.html", title, sections, styles)
