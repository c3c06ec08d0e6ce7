"""Evaluate or compare over a grid of settings, into one table and one report."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import file_name, unless_in_use, write_csv, write_json
from robust_swarm_env._support.schema import FORMAT
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import batch_policy, load_any
from robust_swarm_env.agents.policy_files import arrays_of
from robust_swarm_env.filters._names import shield_label
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import attacker_files, scenario_toml

from .evaluation.evaluating import Evaluation, EvaluationSpec, evaluate_all
from .evaluation.statistics import intervals_over, with_all_ends
from .learning.runs import versions
from .progress import progress_bar
from .robots.tracking import simulator_for

Row = dict[str, Any]


def try_out(spec: EvaluationSpec) -> None:
    """Take one step, so that a point of the grid that cannot run is refused before any other."""
    simulator = simulator_for(spec.scenario, 1, spec.shield, spec.rig)
    simulator.reset([0])
    simulator.step(batch_policy(spec.policy, spec.scenario).act(simulator))


def evaluate_stored(
    folder: Path,
    specs: Sequence[EvaluationSpec],
    labels: Sequence[Any],
    episodes: int,
    seed: int,
    workers: int | None,
    address: str | None,
) -> list[Evaluation]:
    """Evaluate what ``folder`` lacks, and store each result there as soon as it is whole.

    ``labels`` hold whatever else tells one spec from another.
    """
    paths = [
        folder / "points" / f"{_digest(label, episodes, seed, *_contents(spec))}.json"
        for spec, label in zip(specs, labels, strict=True)
    ]
    found = {k: stored for k, path in enumerate(paths) if (stored := _read(path, episodes))}
    missing = [k for k in range(len(specs)) if k not in found]
    with progress_bar(f"Evaluating {len(missing)} points", len(missing), bool(missing)) as advance:

        def keep(index: int, done: Evaluation) -> None:
            write_json(paths[missing[index]], {"format": FORMAT, "episodes": done.episodes})
            advance()

        new = evaluate_all([specs[k] for k in missing], episodes, seed, workers, address, keep)
    found |= dict(zip(missing, new, strict=True))
    return [found[k] for k in range(len(specs))]


def with_intervals(evaluation: Evaluation) -> Row:
    return evaluation.summary | intervals_over(evaluation.episodes)


def folder_name(point: Mapping[str, Any]) -> str:
    """Return a name that reads like the point, suits any file system, and is its alone."""
    return file_name("_".join(f"{key}-{value}" for key, value in point.items()), dict(point))


def labelled(point: Mapping[str, Any], row: Mapping[str, Any], taken: Collection[str] = ()) -> Row:
    """Put a point's keys before a row. One that names a result, like ``robustness``, is marked."""
    labels = {}
    for key, value in point.items():
        # A key that ends in `_interval` must not pass for another's interval.
        while key in row or key in taken or _is_interval_of(key, [*row, *taken, *point]):
            key = f"set_{key}"
        labels[key] = value
    return labels | dict(row)


def _is_interval_of(key: str, others: Collection[str]) -> bool:
    return key.endswith("_interval") and key.removesuffix("_interval") in others


def all_labelled(cells: Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]]) -> list[Row]:
    """Label some rows, each with its point, under the same headings."""
    taken = {key for _, row in cells for key in row}
    return [labelled(point, row, taken) for point, row in cells]


def save_grid(
    folder: Path,
    scenarios: Sequence[Scenario],
    keys: int,
    rows: list[Row],
    lost: Sequence[str],
    ranking: Row,
) -> Row:
    """Write the results, whose first ``keys`` columns were varied. Return what the JSON holds."""
    # Imported here because matplotlib is slow to load.
    from .reports.variation import write_variation_report

    results = {"format": FORMAT, "scenario": scenarios[0].name, "varied": list(rows[0])[:keys]}
    results |= {"rows": rows, "lost": list(lost), "versions": versions(), **ranking}
    write_json(folder / "results.json", results)
    with unless_in_use():
        write_csv(folder / "results.csv", with_all_ends(rows))
    write_variation_report(folder, results, scenarios)
    return results


def _contents(spec: EvaluationSpec) -> list[Any]:
    """Return what may change behind a name: the scenario, its map and attacker, and the weights."""
    s, policy = spec.scenario, load_any(spec.policy, spec.scenario)
    weights = weights_in(policy)
    cells = s.map and s.map.free.tobytes()
    return [
        scenario_toml(s),
        cells,
        attacker_files(s),
        weights,
        shield_label(spec.shield),
        versions(),
    ]


def weights_in(policy: Any) -> list[bytes]:
    if isinstance(policy, Policy):
        return [array.tobytes() for array in arrays_of(policy).values()]
    return [getattr(policy, "content", b"")]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _read(path: Path, episodes: int) -> Evaluation | None:
    """A file that is missing or damaged is made anew."""
    try:
        stored = json.loads(path.read_bytes())["episodes"]
        return Evaluation(stored, []) if len(stored) == episodes else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
