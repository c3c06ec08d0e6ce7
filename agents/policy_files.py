"""Save policies, and find and load them: shipped ones, and those of run folders."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.files import replacing
from robust_swarm_env._support.schema import check_format, unknown
from robust_swarm_env._support.types import Array

from .learned import NEWEST_FORMAT, Policy
from .sb3_actors import policy_of

_FIRST_NAMES = (
    *("corridor", "obstacles", "obstacles-safe", "relay", "random", "forest", "nominal"),
    *("full-speed", "held-random", "flee", "ram", "split", "into-obstacles"),
)

_REBUILD = "`robust-swarm train --resume` rebuilds that"

_ENCODER = "encoder."
_FOLDER = Path(__file__).parent / "pretrained"


def save_policy(model: Any, path: Path, about: dict[str, Any]) -> None:
    """Save the actor of such a model."""
    write_policy(policy_of(model, about), path)


def write_policy(policy: Policy, path: Path) -> None:
    arrays: dict[str, Any] = {"about": json.dumps(policy.about), **arrays_of(policy)}
    with replacing(path) as scratch:
        np.savez_compressed(scratch, **arrays)


def arrays_of(policy: Policy) -> dict[str, Array]:
    """Return all of a policy's weights, by their names in its file."""
    arrays = {}
    for k, layer in [*enumerate(policy.layers), ("pool", policy.pool)]:
        if layer:
            arrays[f"weight_{k}"], arrays[f"bias_{k}"] = layer
    of_encoder = policy.encoder.arrays() if policy.encoder else {}
    return arrays | {_ENCODER + key: value for key, value in of_encoder.items()}


def pretrained_policies() -> dict[str, Path]:
    """Return the file of each shipped policy, by name."""
    return {file.stem: file for file in sorted(_FOLDER.glob("*.npz"))}


def hides_built_in(name: str) -> bool:
    """Return whether a run folder of this name goes first, as it did before the name was ours."""
    return name.strip().lower() not in _FIRST_NAMES and os.path.isfile(Path(name, "policy.npz"))


def policy_file(name: str | os.PathLike[str]) -> Path:
    """Return the file that ``load_policy`` reads."""
    shipped = pretrained_policies()
    path = shipped.get(name.strip().lower(), Path(name)) if isinstance(name, str) else Path(name)
    if isinstance(name, str) and hides_built_in(name):
        path = Path(name)
    if os.path.isdir(path):
        path /= "policy.npz"
        if not path.exists():
            raise ValueError(f"{name} has no policy.npz; {_REBUILD}, or trains to one")
    if not os.path.exists(path):
        raise ValueError(unknown("policy", str(name), shipped))
    return path


def load_policy(name: str | os.PathLike[str]) -> Policy:
    """Load a shipped policy by name, the best policy of a run folder, or a ``.npz`` file."""
    path = policy_file(name)
    try:
        # NumPy would leave a damaged file open.
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            arrays = dict(file)
        about = json.loads(str(arrays["about"]))
        version = about["format"]
    except Exception:
        advice = f"; {_REBUILD}" if path.with_name("run.json").exists() else ""
        raise ValueError(f"{path} is not a policy file of robust-swarm-env{advice}") from None
    check_format(version, "policy", NEWEST_FORMAT)
    encoder = None
    if "encoder" in about:
        # Imported here, since other policies need no torch.
        from ._encoders import restored_encoder

        own = [key for key in arrays if key.startswith(_ENCODER)]
        weights = {key.removeprefix(_ENCODER): arrays.pop(key) for key in own}
        encoder = restored_encoder(about["encoder"], weights)
    pool = (arrays.pop("weight_pool"), arrays.pop("bias_pool")) if "slots" in about else None
    layers = [(arrays[f"weight_{k}"], arrays[f"bias_{k}"]) for k in range(len(arrays) // 2)]
    if path.parent == _FOLDER:
        return Policy(layers, about, about["scenario"], pool)
    beside = path.with_name("scenario.toml")
    is_in_run = beside.is_file() or path.with_name("run.json").is_file()
    return Policy(layers, about, beside if is_in_run else None, pool, encoder)
