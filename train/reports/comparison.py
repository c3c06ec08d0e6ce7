"""The HTML report of a comparison."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.evaluation.recording import record, save_gif
from robust_swarm_env.train.learning.runs import read_curve

from .figures import plot_learning
from .page import Section, write_report
from .tables import TRAINING_COLUMNS, result_columns


def write_comparison_report(
    folder: Path,
    results: Mapping[str, Any],
    scenario: Scenario,
    contenders: Mapping[str, Sequence[Any]],
    runs: Mapping[str, Sequence[Path]],
    shields: Sequence[str],
) -> None:
    """Write ``report.html``, with the learning curves and a video of each policy."""
    reading = (
        f"Every policy meets the same {results['episodes']} unseen episodes. Time is the mean over "
        "the successes. Unsafe and the three kinds of violation are shares of episodes. Brackets "
        "hold 95% bootstrap intervals across training seeds. Where no episode was unsafe, the "
        "exact 95% upper bound on that chance follows."
    )
    sections = [
        Section(
            "Results", [reading, *results["lost"]], results["rows"], result_columns(results["rows"])
        )
    ]
    if results["training"]:
        curves = {name: [read_curve(run) for run in folders] for name, folders in runs.items()}
        picture = plot_learning(folder / "learning.png", curves)
        note = "World-steps with each kind of violation during training, over all seeds."
        sections.append(
            Section("Training", [note], results["training"], TRAINING_COLUMNS, [picture])
        )
    for number, (name, policies) in enumerate(contenders.items()):
        video = folder / f"video-{number}.gif"
        save_gif(video, [(shield, record(policies[0], scenario, shield)) for shield in shields])
        note = f"The first episode, behind the {shields[0]} shield and with none."
        sections.append(Section(f"Policy: {name}", [note], pictures=[video]))
    write_report(folder / "report.html", f"With and without the shield: {scenario.name}", sections)
