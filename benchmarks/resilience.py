"""The resilience benchmark: ``python benchmarks/resilience.py [FOLDER]``.

How much of its disc the shipped ``escort`` team watches, against the number of liars. Each point is
scored by its worst attack. Run again on the same folder, it goes on where it stopped.
"""

import contextlib
import io
import json
import sys
from pathlib import Path
from typing import Any

from robust_swarm_env.train.cli import main as robust_swarm
from robust_swarm_env.train.reports.figures import plot_curves
from robust_swarm_env.train.reports.tables import print_table

SCRIPTS = "random,colluding,decoy,splitting,lurking,gathering"
GRIDS = {
    "consensus": "--vary malicious=0,1,2,3 --vary consensus=average,wmsr,bounds,signed "
    "--episodes 10",
    "max_malicious": "--vary malicious=0,1,2,3,4 --vary max_malicious=1,2 "
    "--set leaders=6 --shield minimal --episodes 25",
}


def command(line: str, *more: str) -> Any:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if status := robust_swarm([*line.split(), *more, "--json"]):
            sys.exit(status)
    return json.loads(printed.getvalue())


def worst_cases(rows: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    """Return the row that watched least at each point, with the most unsafe share of any."""
    points: dict[Any, list[dict[str, Any]]] = {}
    for row in rows:
        points.setdefault((row[key], row["shield"], row["malicious"]), []).append(row)
    return [
        min(own, key=lambda row: row["watched"]) | {"unsafe": max(row["unsafe"] for row in own)}
        for own in points.values()
    ]


def main(folder: Path) -> None:
    # The shipped attacker learned alone. This one learns as a pair, which is more than F.
    pair = folder / "pair"
    if (pair / "run.json").exists():
        command("train --resume", str(pair))
    else:
        command("attack escort --set malicious=2 --tune evolution.generations=40 --out", str(pair))
    for key, grid in GRIDS.items():
        line = f"evaluate pretrained --scenario escort --resume {grid}"
        attacks = f"attack={SCRIPTS},pretrained,{json.dumps(str(pair))}"
        rows = worst_cases(
            command(line, "--vary", attacks, "--out", str(folder / key))["rows"], key
        )
        print_table(rows, [key, "shield", "malicious", "attack", "watched", "unsafe"])
        titles = {"watched": "share watched, under the worst attack"}
        print(plot_curves(folder / f"resilience-{key}.png", rows, "malicious", [key], titles))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/resilience"))
