"""Find and read TOML files, as editors really save them."""

import os
import re
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .errors import SwarmWarning
from .schema import FORMAT, check_format, unknown
from .settings import Keys, merge, plain
from .text import read_text, suspect, unpasted

MAX_BYTES = 2_000_000


def builtin_files(folder: Path) -> dict[str, Path]:
    """Return the TOML files in a folder and its subfolders, by name."""
    files = [*sorted(folder.glob("*.toml")), *sorted(folder.glob("*/*.toml"))]
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def read_layered(
    source: str | os.PathLike[str],
    builtin: Mapping[str, Path],
    kind: str,
    combine: Callable[[Keys, Keys], Keys] = merge,
    newest: int = FORMAT,
) -> Keys:
    """Read a built-in name or a file, over the built-in that its ``base`` key names."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected the name or the file of a {kind}")
    path = builtin.get(source.strip().lower() if isinstance(source, str) else "", Path(source))
    if not path.suffix and not os.path.isfile(path):
        raise ValueError(unknown(kind, str(source), builtin))
    return over_base(read_toml(path), builtin, kind, combine, newest)


def over_base(
    keys: Keys,
    builtin: Mapping[str, Path],
    kind: str,
    combine: Callable[[Keys, Keys], Keys] = merge,
    newest: int = FORMAT,
) -> Keys:
    """Lay some keys over the built-in that their ``base`` names."""
    check_format(keys.get("format", 1), kind, newest)
    if "base" not in keys:
        return keys
    base = str(keys.pop("base")).strip().lower()
    if base not in builtin:
        raise ValueError("base: " + unknown(f"built-in {kind}", base, builtin))
    return combine(read_layered(base, builtin, kind, combine, newest), keys)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's keys in lower case, or raise a ValueError of one line."""
    text, guessed = read_text(path, MAX_BYTES)
    try:
        try:
            keys: dict[str, Any] = plain(tomllib.loads(text))
        except tomllib.TOMLDecodeError:
            keys = plain(tomllib.loads(text := unpasted(text)))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        hint = suspect(text, int(line[1]) if line else text.rstrip().count("\n") + 1, guessed)
        raise ValueError(f"not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise ValueError("not valid TOML: lists or tables are nested too deeply") from None
    if guessed and not str(keys).isascii():
        warnings.warn(
            f"{path} is not UTF-8; its labels were read as Windows-1252", SwarmWarning, stacklevel=1
        )
    return keys
