"""Write a checkpoint's files, and rebuild those that a run has lost from its ``model.zip``."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.files import beside, replacing, unless_in_use, write_csv
from robust_swarm_env.agents.policy_files import load_policy, save_policy

from ._progress import progress_of
from .runs import read_curve, read_progress


def save_atomically(save: Callable[[Path], None], path: Path) -> None:
    with replacing(path) as scratch:
        save(scratch)


def save_best(folder: Path, model: Any, about: dict[str, Any]) -> None:
    save_policy(model, folder / "policy.npz", about | {"steps": model.num_timesteps})
    save_atomically(model.save, folder / "best_model.zip")


def save_curves(folder: Path, model: Any) -> None:
    for name, rows in _curves(model).items():
        with unless_in_use():
            write_csv(folder / f"{name}.csv", rows)


def _curves(model: Any) -> dict[str, list[dict[str, Any]]]:
    progress = progress_of(model)
    return {"curve": progress["curve"], "updates": progress.get("updates", [])}


def log_row(model: Any, row: dict[str, Any]) -> None:
    """Write a row of the curve to TensorBoard."""
    for key, value in row.items():
        if value is not None and key != "steps":
            model.logger.record(key.replace("_", "/", 1), value)
    model.logger.dump(row["steps"])


def require_model(folder: Path) -> None:
    """Refuse to go on without the latest model, which nothing else holds."""
    path = folder / "model.zip"
    best = read_progress(folder / "best_model.zip")
    done = len(best["curve"]) if best else 0
    with suppress(ValueError):
        done = max(done, len(read_curve(folder)))
    # A kill within the first checkpoint leaves no model yet, and loses nothing by a new start.
    if read_progress(path) is None and (path.exists() or done > 1):
        advice = "; to go on from the best checkpoint, copy best_model.zip to it" if best else ""
        raise ValueError(f"{path} is {'damaged' if path.exists() else 'missing'}{advice}")


def repair(folder: Path, model: Any, about: dict[str, Any]) -> None:
    """Bring a run's other files into line with its latest model, and name those that were not."""
    progress = progress_of(model)
    if not progress["curve"]:
        return
    stale = [name for name, rows in _curves(model).items() if not _holds(folder, name, rows)]
    if stale or beside(folder / "curve.csv").exists():
        save_curves(folder, model)
    rebuilt = [f"{name}.csv" for name in stale] + _repair_best(folder, model, about)
    if missing := _unlogged(folder / "tensorboard", progress["curve"]):
        for row in missing:
            log_row(model, row)
        rebuilt.append("tensorboard/ (but for SB3's losses)")
    if rebuilt:
        warnings.warn(f"{folder}: rebuilt {', '.join(rebuilt)}", SwarmWarning, stacklevel=1)


def _holds(folder: Path, name: str, rows: list[dict[str, Any]] | None) -> bool:
    try:
        # The file is written first, so it may be a checkpoint ahead.
        stored = read_curve(folder, f"{name}.csv")[: len(rows)] if rows else []
    except ValueError:
        return False
    filled = [
        [{k: v for k, v in x.items() if v is not None} for x in t] for t in (stored, rows or [])
    ]
    return filled[0] == filled[1]


def _repair_best(folder: Path, model: Any, about: dict[str, Any]) -> list[str]:
    policy, best = folder / "policy.npz", folder / "best_model.zip"
    best_steps = progress_of(model).get("best_steps")
    has_policy = False
    with suppress(ValueError):
        best_steps = load_policy(policy).about["steps"]
        has_policy = True
    has_best = read_progress(best) is not None
    lost = [file.name for file, has in ((policy, has_policy), (best, has_best)) if not has]
    if lost and (has_best or best_steps == model.num_timesteps):
        save_best(folder, type(model).load(best, device="cpu") if has_best else model, about)
        return lost
    if not has_policy:
        raise ValueError(f"{policy} and best_model.zip are both lost; copy model.zip to the latter")
    if lost:
        warnings.warn(
            f"{best} is missing or damaged; policy.npz has its actor", SwarmWarning, stacklevel=1
        )
    return []


def _unlogged(folder: Path, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    logged = set()
    with suppress(Exception):
        events = EventAccumulator(str(folder), {"scalars": 0}, purge_orphaned_data=False).Reload()
        logged = {event.step for event in events.Scalars("train/cost")}
    return [row for row in rows if row["steps"] not in logged]
