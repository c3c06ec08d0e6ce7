"""The legend: an entry for each mark that a scenario's pictures can hold."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from robust_swarm_env._support.types import Array
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world import markers

from . import palette, symbols

_LINE = 22
_SIZE = 10
_Mark = Callable[[ImageDraw.ImageDraw, symbols.Pixel], Any]


def _stroke(color: str, width: int) -> _Mark:
    return lambda pen, at: pen.line([(at[0] - 16, at[1]), (at[0] + 16, at[1])], color, width)


def _ring(color: str) -> _Mark:
    return lambda pen, at: pen.ellipse(symbols.box(at, 17), outline=color, width=4)


def _dot(color: str, is_leader: bool = False) -> _Mark:
    return lambda pen, at: symbols.robot(pen, at, _SIZE, color, is_leader)


def _liar(pen: ImageDraw.ImageDraw, at: symbols.Pixel) -> None:
    symbols.robot(pen, at, _SIZE, markers.LIAR)
    symbols.liar(pen, at, _SIZE)


def _values(pen: ImageDraw.ImageDraw, at: symbols.Pixel) -> None:
    for x, color in enumerate(palette.value_colors(np.linspace(0, 1, 32)[:, None]).tolist(), -16):
        pen.line([(at[0] + x, at[1] - 9), (at[0] + x, at[1] + 9)], tuple(color))


def _arrow() -> _Mark:
    return lambda pen, at: symbols.arrow(
        pen, (at[0] - 16, at[1]), (at[0] + 16, at[1]), palette.SOLID
    )


def _square(color: str) -> _Mark:
    return lambda pen, at: pen.rectangle(symbols.box(at, 14), color)


# Each entry is a label, and the function that makes its mark with the arguments for that.
_Entry = tuple[str, Callable[..., _Mark], tuple[Any, ...]]
_OWN: dict[str, _Mark] = {
    "robot": _dot(palette.WITNESS),
    "leader": _dot(markers.UNAWARE, True),
    "follower": _dot(markers.UNAWARE),
    "liar": _liar,
    "colour: its value": _values,
    "cut off: too few links from the leaders": lambda pen, at: symbols.cut_off(pen, at, 7),
    "too close": lambda pen, at: symbols.too_close(pen, at, 7),
    "link": _stroke(markers.FAINT, 3),
    "link that robustness needs": _stroke(palette.WITNESS, 4),
    "mover": lambda pen, at: pen.ellipse(symbols.box(at, 13), palette.MOVER),
}


def legend(scenario: Scenario, width: int, marks: Sequence[markers.Marker] = ()) -> Array:
    """Return the legend as an image of this width. ``marks`` are those of the task."""
    s = scenario
    has_followers = scenario.leaders < scenario.robots
    has_colors = any(isinstance(x, markers.RobotColors) for x in marks)
    shown = {"robot": not has_followers, "liar": s.malicious, "too close": True}
    shown |= {"colour: its value": has_followers and not has_colors, "mover": s.mover_count}
    own: list[_Entry] = [(x, _OWN.__getitem__, (x,)) for x in _OWN if shown.get(x, has_followers)]
    theirs = [entry for marker in marks for entry in _entries(marker) if entry[0]]
    # What is drawn on the robots comes first.
    of_robots = [entry for entry in theirs if entry[1] in (_dot, _arrow)]
    count = sum(label in list(_OWN)[:5] for label, _, _ in own)
    entries = [*own[:count], *of_robots, *own[count:], *theirs]
    return _draw(tuple(dict.fromkeys(entries)), width)


def _entries(marker: markers.Marker) -> list[_Entry]:
    match marker:
        case markers.RobotColors():
            return [(label, _dot, (color,)) for label, color in marker.legend.items()]
        case markers.Arrows():
            return [(marker.label, _arrow, ())]
        case markers.Rings():
            return [(marker.label, _ring, (marker.color,))]
        case markers.Squares():
            return [(marker.label, _square, (marker.color,))]
        case markers.Lines():
            return [(marker.label, _stroke, (marker.color, max(marker.width, 3)))]
        case markers.FinishLine():
            return [(marker.label, _stroke, (marker.color, 3))]
    return []


@lru_cache(maxsize=8)
def _draw(entries: tuple[_Entry, ...], width: int) -> Array:
    k = palette.OVERSAMPLING
    font = palette.font(12)
    image = Image.new("RGB", (k * width, k * _LINE * (len(entries) + 1)), "white")
    pen = ImageDraw.Draw(image)
    x = 10.0 * k
    y = 16 * k
    pen.line([(0, 0), (image.width, 0)], markers.FAINT, 2 * k)
    for label, mark, arguments in entries:
        length = 22 * k + font.getlength(label)
        if x + length > image.width - 6 * k:
            x, y = 10.0 * k, y + _LINE * k
        mark(*arguments)(pen, (x + 8 * k, y))
        pen.text((x + 22 * k, y), label, palette.INK, font, anchor="lm")
        x += length + 16 * k
    return np.array(image.crop((0, 0, image.width, y + 16 * k)).reduce(k))
