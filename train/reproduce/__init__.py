"""Rerun every experiment of the paper, and write one report.

Its parts are the ``simulations``, the ``flights``, ``table_one``, and every shield
under ``stress``.
"""

from functools import partial
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import write_csv, write_json
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env.train.jobs import Job, Lost, run_jobs
from robust_swarm_env.train.learning.runs import require_empty, versions
from robust_swarm_env.train.progress import progress_bar
from robust_swarm_env.train.reports.page import Section, write_report

from . import flights, simulations, stress, table_one

__all__: list[str] = []


def reproduce(
    folder: Path, topologies: int, episodes: int, workers: int | None = None, progress: bool = True
) -> dict[str, Any]:
    """Write figures, CSV files and ``report.html`` into ``folder``; return the tables."""
    require_empty(folder, "choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    folder = folder.resolve()
    parts: dict[str, list[Job]] = {
        "simulations": [partial(simulations.run, folder, name) for name in simulations.EXPERIMENTS],
        "flights": flights.jobs(folder),
        "table_1": table_one.jobs(topologies),
        "stress": stress.jobs(episodes),
    }
    jobs = [job for part in parts.values() for job in part]
    with progress_bar("Reproducing the paper", len(jobs), progress) as advance:
        results = run_jobs(jobs, workers, on_result=lambda *_: advance())
    lost = sum(isinstance(result, Lost) for result in results)
    in_order = iter(results)
    tables: dict[str, Any] = {}
    for name, part in parts.items():
        found = [next(in_order) for _ in part]
        tables[name] = [row for rows in found if not isinstance(rows, Lost) for row in rows]
        write_csv(folder / f"{name}.csv", tables[name])

    sections = [
        *([Section("Incomplete", [f"{lost} jobs were lost with their workers."])] if lost else []),
        *simulations.sections(folder, tables["simulations"]),
        flights.section(folder, tables["flights"]),
        table_one.section(tables["table_1"]),
        stress.section(tables["stress"], episodes),
    ]
    title = "Lee and Panagou, arXiv 2409.14675, reproduced"
    write_report(folder / "report.html", title, sections)
    content = {"format": FORMAT, **tables, "lost": lost, "versions": versions()}
    write_json(folder / "results.json", content)
    return content
