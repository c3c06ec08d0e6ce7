"""What scenario and recipe files share: field types, and errors of one line."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

FORMAT = 1
_LONGEST = 600


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_ | str):
        raise ValueError(f"expected a number, got {brief(value)}")
    return value


def _word(value: Any) -> Any:
    """Fold the letter case of a built-in name, but not of a ``module:name`` path."""
    return value.strip().lower() if isinstance(value, str) and ":" not in value else value


Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e9, le=1e9), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, Field(ge=0, le=2**62), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1, le=2**62), BeforeValidator(_number)]
AnyCase = BeforeValidator(_word)


class Table(BaseModel):
    """An immutable, validated TOML table."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


T = TypeVar("T", bound=Table)


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that ``name`` is no known ``kind``, and suggest what was meant."""
    known = list(known)
    close = difflib.get_close_matches(str(name)[:100].lower(), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
    return f"unknown {kind} {brief(name)}; {hint}"


def check_format(found: object, what: str, newest: int = FORMAT) -> None:
    """Refuse stored data that this release cannot read."""
    if isinstance(found, int | float) and found > newest:
        raise ValueError(
            f"format: this {what} has format {found}, newer than the {newest} that this "
            "version reads; upgrade robust-swarm-env"
        )
    if found not in range(1, newest + 1) or isinstance(found, bool):
        known = " or ".join(map(str, range(1, newest + 1)))
        raise ValueError(f"format: expected {known}, got {brief(found)}")


def validate(model: type[T], keys: Mapping[str, Any]) -> T:
    """Build ``model``, or raise a ValueError that names the first bad key and the cause."""
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling says more.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise ValueError(_explain(model, first)) from None


def _explain(model: type[Table], error: Mapping[str, Any]) -> str:
    path = error["loc"]
    if error["type"] == "extra_forbidden":
        fields = _table_at(model, path[:-1]).model_fields
        cause = unknown("key", path[-1], [info.alias or name for name, info in fields.items()])
        path = path[:-1]
    elif error["type"] == "missing":
        cause = "is required"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] in ("too_short", "too_long"):
        side, limit = ("least", "min") if error["type"] == "too_short" else ("most", "max")
        cause = f"needs at {side} {error['ctx'][limit + '_length']} entries"
        cause += f", got {len(error['input'])}"
    else:
        expected = {"tuple_type": "expected a list", "model_type": "expected a table"}
        cause = expected.get(error["type"], error["msg"].removeprefix("Input "))
        cause += f", got {brief(error['input'])}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return f"{key[1:]}: {cause}" if key else cause


def _table_at(model: type[Table], path: Iterable[str | int]) -> type[Table]:
    found: Any = model
    for part in path:
        is_item = isinstance(part, int)
        found = found.__args__[0] if is_item else found.model_fields[part].annotation
    table: type[Table] = found
    return table


def one_line(message: object) -> str:
    """Shorten a message that quotes a large input. Its end, which has the cause, stays."""
    text = re.sub(r"\s*\n\s*", " ", str(message))
    text = re.sub(r"(\S{100})\S{40,}(\S{60})", r"\1...\2", text)
    return (
        text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2]} ... {text[-_LONGEST // 2 :]}"
    )


def brief(value: object) -> str:
    """Quote a value on one short line."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."
