"""Read and write maps: those of ROS (YAML with an image), and of the Moving AI benchmarks."""

import codecs
import io
import math
import os
import warnings
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.files import replacing, write_text
from robust_swarm_env._support.quiet import quietly
from robust_swarm_env._support.schema import brief, unknown
from robust_swarm_env._support.text import read_bytes, read_text, suspect, unpasted
from robust_swarm_env._support.types import Array, Bools

from .errors import ScenarioError
from .maps import MAX_CELLS, Map, check_size

# The League of Robot Runners adds E, where goods are delivered.
_FREE, _BLOCKED = ".GSE", "@OTW"
# The grey with which ROS's map savers write a cell that was never seen.
_UNSEEN = 205
_MODES = ("trinary", "scale", "raw")
# Room for an image as text, or a Moving AI map as UTF-32.
_MOST_BYTES = 6 * MAX_CELLS


def load_map(path: str | os.PathLike[str], cell: float = 1.0) -> Map:
    """Read a ROS map's YAML file, or a Moving AI ``.map`` whose cells are ``cell`` metres wide.

    Raises ScenarioError, whose one line names the file and the cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise ScenarioError(f"map: expected the name of a file, got {brief(path)}")
    file = Path(os.path.expanduser(path))
    try:
        if file.suffix.lower() in (".yaml", ".yml"):
            free, unseen, resolution, origin = _read_ros(file)
        elif is_moving_ai(file):
            free = _read_moving_ai(file)
            resolution = _positive("cell", cell)
            origin = (0, 0, 0)
            unseen = None
        else:
            raise ValueError("expected a ROS map's .yaml file or a Moving AI .map")
        if not free.any():
            raise ValueError("no cell is free; check negate and free_thresh")
        free = np.ascontiguousarray(free[::-1])
        free.flags.writeable = False
        plan = Map(
            free, resolution, origin, file.resolve(), None if unseen is None else unseen[::-1]
        )
        # Refuses too ragged an outline.
        _ = plan.floor
    except ValueError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return plan


def is_moving_ai(path: Path) -> bool:
    return path.suffix.lower() == ".map"


def save_map(plan: Map, folder: Path) -> str:
    """Write a map's cells into a folder, in its own format, and return the name to load."""
    import yaml
    from PIL import Image

    free = plan.free[::-1]
    if is_moving_ai(plan.source):
        rows = "\n".join(row.tobytes().decode() for row in np.where(free, b".", b"@"))
        header = f"type octile\nheight {len(free)}\nwidth {free.shape[1]}\nmap\n"
        write_text(folder / "map.map", f"{header}{rows}\n")
        return "map.map"
    with replacing(folder / "map.png") as scratch:
        grey = np.where(False if plan.unseen is None else plan.unseen[::-1], _UNSEEN, 255 * free)
        Image.fromarray(grey.astype(np.uint8)).save(scratch)
    keys = {"image": "map.png", "resolution": plan.resolution, "origin": list(plan.origin)}
    keys |= {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.25}
    write_text(folder / "map.yaml", yaml.safe_dump(keys))
    return "map.yaml"


def _read_moving_ai(path: Path) -> Bools:
    lines = enumerate(unpasted(read_text(path, _MOST_BYTES)[0]).split("\n"), 1)
    filled = ((number, text.strip()) for number, text in lines if text.strip())
    header: dict[str, str] = {}
    for _, line in filled:
        key, *values = line.lower().split()
        if key == "map" and not values:
            break
        header[key] = " ".join(values)
    else:
        raise ValueError("the header must end with a line that says map")
    height, width = (_positive(key, header.get(key)) for key in ("height", "width"))
    check_size(int(width), int(height))

    rows = []
    for number, line in filled:
        row = line.upper()
        if odd := row.strip(_FREE + _BLOCKED)[:1]:
            raise ValueError(f"line {number} has {odd!r}, which is none of {_FREE + _BLOCKED}")
        if len(row) != width:
            raise ValueError(f"line {number} has {len(row)} cells, but the width is {width:g}")
        rows.append(row)
    if len(rows) != height:
        raise ValueError(f"there are {len(rows)} rows, but the height is {height:g}")
    cells = np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1)
    return np.isin(cells, list(_FREE.encode()))


def _read_ros(path: Path) -> tuple[Bools, Bools | None, float, Any]:
    """Follow the rules of Nav2's map server. Return the free cells, and the unseen among them."""
    keys = _read_yaml(path)
    resolution = _positive("resolution", keys.get("resolution"))
    origin = keys.get("origin")
    if not isinstance(origin, list) or len(origin) != 3:
        raise ValueError(f"origin: expected [x, y, yaw], got {brief(origin)}")
    mode = str(keys.get("mode", "trinary")).strip().lower()
    if mode not in _MODES:
        raise ValueError(unknown("mode", mode, _MODES))
    negate = str(keys.get("negate", "0")).strip().lower()
    negate = {"true": "1", "yes": "1", "false": "0", "no": "0"}.get(negate, negate)
    if _number("negate", negate) not in (0, 1):
        raise ValueError(f"negate: expected 0 or 1, got {negate}")
    threshold = 0.0 if mode == "raw" else _number("free_thresh", keys.get("free_thresh"))
    if not 0 <= threshold <= 1:
        raise ValueError(f"free_thresh: must be from 0 to 1, got {threshold:g}")
    if not isinstance(keys.get("image"), str) or not keys["image"]:
        raise ValueError("image: expected the name of a file")

    grey, opaque = _read_image(path.parent, keys["image"])
    place = tuple(_number("origin", value) for value in origin)
    if mode == "raw":
        return grey == 0, None, resolution, place
    # Nav2 compares in single precision, which decides a grey that lies on the threshold.
    shade = grey.astype(np.float32) / np.float32(255)
    is_light = (shade if float(negate) else 1 - shade) <= np.float32(threshold)
    free = is_light & opaque
    if 2 * free.sum() < is_light.sum():
        cause = f"the floor in {keys['image']} is transparent, which Nav2 takes as unknown"
        if not free.any():
            raise ValueError(f"no cell is free: {cause}; save it without an alpha channel")
        warnings.warn(f"{path}: most of {cause}", SwarmWarning, stacklevel=3)
    unseen = free & (grey == _UNSEEN) & (mode == "trinary")
    if unseen.any():
        warnings.warn(
            f"{path}: free_thresh = {threshold:g} makes grey 205 free, which marks what was never "
            "seen. Robots start only on seen floor, but may leave it; 0.196 would block it",
            SwarmWarning,
            stacklevel=3,
        )
    return free, unseen if 0 < unseen.sum() < free.sum() else None, resolution, place


def _read_yaml(path: Path) -> dict[str, Any]:
    import yaml

    text, guessed = read_text(path, 100_000)
    text = unpasted(text).replace("\t", " ")
    try:
        # As plain strings: YAML 1.1 takes 5e-2 for a word, and an image named 007 for a number.
        keys = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise ValueError(
            f"not valid YAML at line {line}: {problem}{suspect(text, line, guessed)}"
        ) from None
    if not isinstance(keys, dict):
        raise ValueError("expected the keys image, resolution, origin and free_thresh")
    return {str(key).strip().lower(): _flat(value) for key, value in keys.items()}


def _flat(value: Any) -> Any:
    """Keep a word or a list of words. With aliases, anything deeper may be too large to print."""
    is_flat = isinstance(value, list) and all(isinstance(item, str) for item in value)
    return value if is_flat or isinstance(value, str) else _Nested()


class _Nested:
    def __repr__(self) -> str:
        return "nested lists or keys"


def _read_image(folder: Path, name: str) -> tuple[Array, Any]:
    """Return each pixel's grey from 0 to 255, as Nav2 gets it, and whether it is fully opaque."""
    from PIL import Image, UnidentifiedImageError

    file = folder / name
    file = file if file.exists() else folder / PureWindowsPath(name).as_posix()
    try:
        raw = read_bytes(file, _MOST_BYTES)
        # An editor may have saved a PGM that is text with a byte-order mark.
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raw = raw.decode("utf-16").encode()
        with quietly():
            image = Image.open(io.BytesIO(raw.removeprefix(codecs.BOM_UTF8)))
        check_size(*image.size)
        if image.mode.startswith("I"):
            # Pillow's name for 16 bits, and 257 is 65535 / 255.
            deep = np.asarray(image)
            return deep // 257, deep != image.info.get("transparency")
        pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise ValueError(f"image {file}: has more than the limit of {MAX_CELLS:,} cells") from None
    except UnidentifiedImageError:
        raise ValueError(f"image {file}: is not a PGM, PNG or other known image") from None
    except (ValueError, OSError, SyntaxError) as error:
        raise ValueError(f"image {file}: {error}") from None
    # GraphicsMagick takes the luma of Rec. 601 at 16 bits, and then cuts that down to 8.
    luma: Any = sum(
        pixels[..., k] * np.int32(257 * weight) for k, weight in enumerate((299, 587, 114))
    )
    return (luma + 500) // 257_000, pixels[..., 3] == 255


def _number(key: str, value: Any) -> float:
    if value is None:
        raise ValueError(f"{key}: is required")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not abs(number) <= 1e9:
        raise ValueError(f"{key}: expected a number, got {brief(value)}")
    return number


def _positive(key: str, value: Any) -> float:
    if (number := _number(key, value)) <= 0:
        raise ValueError(f"{key}: must be above 0, got {number:g}")
    return number
