"""The HTML report of a comparison."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env.filters._names import NO_SHIELD, shield_label
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.episodes import Styles, merit_of, styles_of
from robust_swarm_env.train.evaluation.recording import record, save_gif
from robust_swarm_env.train.learning.runs import read_curve
from robust_swarm_env.train.robots.config import RobotConfig

from .figures import Curve, plot_learning, plot_tradeoff
from .page import Section, ranking_sections, write_report
from .publishing import write_latex
from .tables import Row, cell, result_columns, training_columns


def write_comparison_report(
    folder: Path,
    results: Mapping[str, Any],
    scenario: Scenario,
    contenders: Mapping[str, Sequence[Any]],
    runs: Mapping[str, Sequence[Path]],
    shields: Sequence[str] | Mapping[str, Any],
    rig: RobotConfig | None = None,
) -> None:
    """Write ``report.html``, with the learning curves and a video of each policy."""
    shields = shields if isinstance(shields, Mapping) else {name: name for name in shields}
    rows = results["rows"]
    styles = styles_of(scenario)
    key = merit_of(scenario, rows[0])
    reading = (
        "The policy column says how a policy was trained, and the shield column how it was run. "
        f"Every policy meets the same {results['episodes']} unseen episodes. Time is the mean over "
        "the successes. Brackets hold 95% bootstrap intervals across training seeds, or across "
        "episodes for a single policy. Where no "
        "episode was unsafe, the exact 95% upper bound on that chance follows, which counts each "
        "episode once, however many seeds played it."
    )
    columns = result_columns(rows, scenario)
    first = columns[: columns.index("unsafe") + 1]
    details = "The share of episodes with each kind of violation, and two means over all."
    picture = plot_tradeoff(
        folder / "tradeoff.png", rows, key, styles[key].merit if key in styles else "mean return"
    )
    sections = [
        Section(
            "",
            [_verdict(rows, key, list(shields), styles), *_settings(shields), *results["lost"]],
            pictures=[picture],
        ),
        Section("Results", [reading], rows, first),
        Section("What went wrong", [details], rows, [*columns[:2], *columns[len(first) :]]),
    ]
    write_latex(folder / "results.tex", rows, first, styles)
    sections += ranking_sections(results, styles)
    if results["training"]:
        curves = {name: list(map(_updates, folders)) for name, folders in runs.items()}
        picture = plot_learning(folder / "learning.png", curves)
        note = "The steps of a world with each kind of violation during training, over all seeds."
        sections.append(
            Section(
                "Training",
                [note],
                results["training"],
                training_columns(results["training"]),
                [picture],
            )
        )
    for number, (name, policies) in enumerate(contenders.items()):
        video = folder / f"video-{number}.gif"
        panels = [(name, record(policies[0], scenario, x, 0, rig)) for name, x in shields.items()]
        save_gif(video, panels)
        note = f"The first episode, behind {' and '.join(list(shields)[:-1])}, and with no shield."
        sections.append(Section(f"Policy: {name}", [note], pictures=[video]))
    write_report(
        folder / "report.html", f"With and without the shield: {scenario.name}", sections, styles
    )


def _settings(shields: Mapping[str, Any]) -> list[str]:
    """Name the settings that a shield's label leaves out."""
    whole = {label: shield_label(given) for label, given in shields.items()}
    return [f"Here {label} is {whole[label]}." for label in whole if whole[label] != label]


def _verdict(rows: Sequence[Row], key: str, shields: Sequence[str], styles: Styles) -> str:
    """Say in a sentence each how safe and how good the policies were, shield on and off."""
    sentences = []
    for name in shields:
        opening = "With the shield off" if name == NO_SHIELD else f"Behind the {name} shield"
        own = [row for row in rows if row["shield"] == name and row["episodes"]]
        if not own:
            continue
        unsafe = round(sum(row["unsafe"] * row["episodes"] for row in own))
        best = max(own, key=lambda row: (row["unsafe"] == 0, row[key]))
        merits = [f"{best['success']:.0%} success"] if best["success"] or key not in styles else []
        merits += [f"in {best['time']:.2f} s"] if best["time"] else []
        merits += (
            [f"{'with ' * bool(merits)}{cell({key: best[key]}, key, styles)} {styles[key].merit}"]
            if key in styles
            else []
        )
        total = sum(row["episodes"] for row in own)
        kind = "safe " if best["unsafe"] == 0 else ""
        sentences.append(
            f"{opening}, {unsafe:,} of {total:,} episodes were unsafe; "
            f"the best {kind}policy, {best['policy']}, had {' '.join(merits)}."
        )
    return " ".join(sentences)


def _updates(run: Path) -> Curve:
    """An older run has only its checkpoints."""
    return read_curve(run, "updates.csv" if (run / "updates.csv").exists() else "curve.csv")
