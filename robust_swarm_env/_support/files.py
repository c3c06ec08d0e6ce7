"""Write files so that an interruption never leaves half of one."""

import csv
import hashlib
import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs

from .errors import SwarmWarning


class InUseError(OSError):
    """A file could not be replaced. Its new content lies beside it."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, whose content goes to ``path`` if the block succeeds.

    A link, a pipe or a device stays what it is, and a file keeps its permissions.
    """
    if _is_written_in_place(path):
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder) / path.name
            yield scratch
            # Appending keeps what a shell has already sent to a redirected /dev/stdout.
            with path.open("ab" if _is_stream(path) else "wb") as file:
                file.write(scratch.read_bytes())
        if not _is_stream(path):
            beside(path).unlink(missing_ok=True)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".partial-{path.name}")
    try:
        yield scratch
        if target.is_file():
            shutil.copymode(target, scratch)
        try:
            os.replace(scratch, target)
        except OSError as error:
            os.replace(scratch, beside(path))
            raise InUseError(
                f"cannot replace {path} ({error.strerror or error}); saved {beside(path).name} "
                "beside it"
            ) from None
        beside(path).unlink(missing_ok=True)
    finally:
        scratch.unlink(missing_ok=True)


def beside(path: Path) -> Path:
    """Return where a file's newer content lies while the file cannot be replaced."""
    return path.with_name(f"{path.stem}.newer-unsaved{path.suffix}")


@contextmanager
def unless_in_use() -> Iterator[None]:
    """Only warn of a file that another program holds open, as Excel does."""
    try:
        yield
    except InUseError as error:
        warnings.warn(str(error), SwarmWarning, stacklevel=3)


def _is_stream(path: Path) -> bool:
    return os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/"))


def _is_written_in_place(path: Path) -> bool:
    if not path.exists() or path.is_dir():
        return False
    return _is_stream(path) or not path.is_file() or path.stat().st_nlink > 1


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows under the union of their keys. Text stays text in a spreadsheet."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        writer.writerow({key: _as_text(key) for key in columns})
        writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def file_name(text: str, identity: Any = None) -> str:
    """Return a name that reads like a text, suits any file system, and is its alone."""
    digest = hashlib.sha256(repr((text if identity is None else identity,)).encode()).hexdigest()
    readable = re.sub(r"[^\w.-]+", "", text)
    return f"{readable[:60]}_{digest[:6]}"


def cache_folder() -> Path:
    """Return the user's folder for caches. Raise an OSError for a user who has no home."""
    try:
        folder = platformdirs.user_cache_path()
    except (RuntimeError, KeyError) as error:
        raise OSError(f"there is no home folder: {error}") from None
    if not folder.is_absolute():
        raise OSError("there is no home folder")
    return folder
