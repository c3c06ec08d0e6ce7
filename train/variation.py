"""Evaluate or compare over a grid of settings, into one table and one report."""

import hashlib
import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from robust_swarm_env._support.files import file_name, unless_in_use, write_csv, write_json
from robust_swarm_env._support.schema import FORMAT, one_line
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policies import batch_policy, load_any
from robust_swarm_env.agents.policy_files import arrays_of
from robust_swarm_env.filters._names import shield_label
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import attacker_files, scenario_toml

from .evaluation.evaluating import Evaluation, EvaluationSpec, evaluate_all, pooled
from .evaluation.statistics import with_all_ends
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


def evaluate_grid(
    folder: Path,
    cells: Sequence[tuple[Row, Row, Sequence[EvaluationSpec]]],
    episodes: int,
    seed: int,
    workers: int | None,
    address: str | None,
) -> tuple[Row, list[Row]]:
    """Run each point, with its labels and a spec for each seed. Return the results and episodes."""
    specs = [spec for _, _, own in cells for spec in own]
    for point, _, own in cells:
        with at_point(point):
            for spec in own:
                try_out(spec)
    labels = [(point, x, stored_as(spec), spec.rig) for point, x, own in cells for spec in own]
    done = iter(evaluate_stored(folder, specs, labels, episodes, seed, workers, address))
    found = [(point, label, joined([next(done) for _ in own])) for point, label, own in cells]
    rows = all_labelled([(point, label | with_intervals(e)) for point, label, e in found])
    each = all_labelled([(point, label | x) for point, label, e in found for x in e.episodes])
    lost = sum(len(e.lost) for _, _, e in found)
    notes = [f"{lost} episodes were lost; resume to play them"] if lost else []
    scenarios = [spec.scenario for spec in specs]
    return save_grid(folder, scenarios, len(cells[0][0]), rows, notes, {}), each


def joined(evaluations: Sequence[Evaluation]) -> Evaluation:
    return pooled(evaluations) if len(evaluations) > 1 else evaluations[0]


def stored_as(spec: EvaluationSpec) -> str:
    """A name or a file tells a stored result apart. An object gets none from an earlier run."""
    policy = spec.policy
    if not isinstance(policy, str | os.PathLike):
        return os.urandom(8).hex()
    return f"{policy} {os.path.getmtime(policy)}" if os.path.isfile(policy) else str(policy)


@contextmanager
def at_point(point: Mapping[str, Any]) -> Iterator[None]:
    """Say in an error where in the grid it arose."""
    try:
        yield
    except ValueError as error:
        where = ", ".join(f"{key}={value}" for key, value in point.items())
        raise ValueError(f"with {where}: {one_line(error)}") from None


def as_labels(point: Mapping[str, Any]) -> Row:
    return {key: x if type(x) in (int, float) else str(x) for key, x in point.items()}


def with_intervals(evaluation: Evaluation) -> Row:
    return evaluation.summary | {f"{key}_interval": x for key, x in evaluation.intervals.items()}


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
    s = spec.scenario
    policy = load_any(spec.policy, spec.scenario)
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
