"""Train every method on every seed, in local processes or on a cluster."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.files import file_name, replacing
from robust_swarm_env._support.settings import merge
from robust_swarm_env.filters._names import NO_SHIELD, for_a_worker
from robust_swarm_env.scenario.components import with_own_objects
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.train.jobs import Lost, run_jobs
from robust_swarm_env.train.progress import progress_bar

from .feasibility import require_fit
from .launch import as_begun, launch
from .recipe import Recipe, load_recipe

_UNSHIELDED = {
    "shield": NO_SHIELD,
    "shield_margin": None,
    "shield_gain": None,
    "shield_rounds": None,
    "shield_lease": None,
    "validation_shield": None,
    "imitation": 0,
}
METHODS: dict[str, dict[str, Any]] = {
    "shielded": {},
    "unshielded": _UNSHIELDED,
    "lagrangian": _UNSHIELDED | {"objective": "lagrangian"},
    "penalty": _UNSHIELDED | {"shaping": {"cost": 10.0}},
}
USUAL_METHODS = ("shielded", "unshielded", "lagrangian")


def method_keys(method: str, chosen: dict[str, Any]) -> dict[str, Any]:
    """Return the recipe keys that make a method, given those that the user chose."""
    keys = dict(METHODS[method])
    # The price of the penalty is only a default.
    if "shaping" in keys and chosen.get("shaping", {}).get("cost") is not None:
        if not chosen["shaping"]["cost"]:
            raise ValueError(f"shaping.cost: the method {method!r} needs a price above 0")
        del keys["shaping"]
    if "objective" in keys and chosen.get("objective") not in (None, "task", keys["objective"]):
        raise ValueError(f"objective: the method {method!r} has its own; leave it out of methods")
    return keys


def train_all(
    folder: Path,
    scenario: Scenario,
    recipe: Recipe,
    given: dict[str, Any],
    methods: Sequence[str] | Mapping[str, dict[str, Any]],
    seeds: range,
    workers: int | None,
    address: str | None,
    progress: bool,
) -> tuple[dict[str, list[Path]], list[str]]:
    """Return each method's finished run folders, and a line for each lost run.

    ``given`` has the keys that the user set in ``recipe``. ``methods`` holds built-in names, or the
    recipe keys of each method by its name.
    """
    if not isinstance(methods, Mapping):
        methods = {method: method_keys(method, given) for method in methods}
    runs: dict[str, list[Path]] = {method: [] for method in methods}
    plans = [(method, seed, _run_folder(folder, method, seed)) for method in runs for seed in seeds]
    # All seeds of a method follow its first.
    recipes = {
        method: as_begun(
            _run_folder(folder, method, seeds[0]), load_recipe(recipe, **keys), merge(given, keys)
        )
        for method, keys in methods.items()
    }
    for own in recipes.values():
        require_fit(scenario, own)
    jobs = []
    for method, seed, run in plans:
        settings = (with_own_objects(scenario), _with_own_shields(recipes[method]), seed)
        if address is None:
            jobs.append(partial(launch, run.resolve(), *settings, resume=True))
        else:
            jobs.append(partial(_train_elsewhere, _pack(run), *settings))
    with progress_bar(f"Training {len(jobs)} runs", len(jobs), progress and bool(jobs)) as advance:

        def keep(index: int, result: Any) -> None:
            if isinstance(result, dict):
                _unpack(result, plans[index][2])
            advance()

        results = run_jobs(jobs, workers, address, keep)
    lost = []
    for (method, _, run), result in zip(plans, results, strict=True):
        if isinstance(result, Lost):
            lost.append(f"the run {run.name} was lost: {result.cause}; resume to finish it")
            warnings.warn(lost[-1], SwarmWarning, stacklevel=3)
        else:
            runs[method].append(run)
    return runs, lost


def _run_folder(folder: Path, method: str, seed: int) -> Path:
    return folder / f"{method if method in METHODS else file_name(method)}-{seed}"


def _with_own_shields(recipe: Recipe) -> Recipe:
    keys = ("shield", "validation_shield")
    return recipe.model_copy(update={key: for_a_worker(getattr(recipe, key)) for key in keys})


def _train_elsewhere(files: dict[str, bytes], *settings: Any) -> Any:
    """Train on a machine that shares no disk with ours: the run folder travels both ways."""
    with tempfile.TemporaryDirectory() as scratch:
        _unpack(files, Path(scratch))
        return _pack(launch(Path(scratch), *settings, resume=True))


def _pack(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
