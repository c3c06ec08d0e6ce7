"""Find and read TOML files, as editors really save them."""

import codecs
import os
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .schema import check_format, unknown

MAX_BYTES = 2_000_000
# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


Keys = dict[str, Any]


def builtin_files(folder: Path) -> dict[str, Path]:
    """Return the TOML files in a folder and its subfolders, by name."""
    files = [*sorted(folder.glob("*.toml")), *sorted(folder.glob("*/*.toml"))]
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def merge(base: Keys, overrides: Keys) -> Keys:
    """Lay ``overrides`` over ``base``, table by table."""
    merged = dict(base)
    for key, value in overrides.items():
        nested = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merge(merged[key], value) if nested else value
    return merged


def read_layered(
    source: str | os.PathLike[str],
    builtin: Mapping[str, Path],
    kind: str,
    combine: Callable[[Keys, Keys], Keys] = merge,
) -> Keys:
    """Read a built-in name or a file, over the built-in that its ``base`` key names."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected the name or the file of a {kind}")
    path = builtin.get(source.strip().lower() if isinstance(source, str) else "", Path(source))
    if not path.suffix and not path.is_file():
        raise ValueError(unknown(kind, str(source), builtin))
    keys = read_toml(path)
    check_format(keys.get("format", 1), kind)
    if "base" not in keys:
        return keys
    base = str(keys.pop("base")).strip().lower()
    if base not in builtin:
        raise ValueError("base: " + unknown(f"built-in {kind}", base, builtin))
    return combine(read_layered(base, builtin, kind, combine), keys)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's keys in lower case, or raise a ValueError of one line."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
    text, guessed = _decode(raw)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    try:
        keys: dict[str, Any] = plain(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise ValueError("not valid TOML: lists or tables are nested too deeply") from None
    if guessed and not str(keys).isascii():
        warnings.warn(f"{path} is not UTF-8; its labels were read as Windows-1252", stacklevel=1)
    return keys


def plain(value: Any) -> Any:
    """Turn arrays into lists and fold the case of keys, at every depth."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        folded = str(key).strip().lower().replace("-", "_")
        if folded in table:
            raise ValueError(f"{folded}: given twice, in different spellings")
        table[folded] = plain(item)
    return table


def _decode(raw: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding), False
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a code page can differ only in comments and labels.
        return raw.decode("cp1252", errors="replace"), True
