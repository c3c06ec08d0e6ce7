"""The legend: an entry for each mark that a scenario's pictures can hold."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from robust_swarm_env._support.types import Array
from robust_swarm_env.scenario.model import Scenario

from . import palette, symbols

_LINE, _SIZE = 22, 10
_Mark = Callable[[ImageDraw.ImageDraw, symbols.Pixel], Any]


def _stroke(color: str, width: int) -> _Mark:
    return lambda pen, at: pen.line([(at[0] - 16, at[1]), (at[0] + 16, at[1])], color, width)


def _ring(color: str) -> _Mark:
    return lambda pen, at: pen.ellipse(symbols.box(at, 17), outline=color, width=4)


def _dot(color: str, is_leader: bool = False) -> _Mark:
    return lambda pen, at: symbols.robot(pen, at, _SIZE, color, is_leader)


def _liar(pen: ImageDraw.ImageDraw, at: symbols.Pixel) -> None:
    symbols.robot(pen, at, _SIZE, palette.LIAR)
    symbols.liar(pen, at, _SIZE)


def _values(pen: ImageDraw.ImageDraw, at: symbols.Pixel) -> None:
    for x, color in enumerate(palette.value_colors(np.linspace(0, 1, 32)[:, None]).tolist(), -16):
        pen.line([(at[0] + x, at[1] - 9), (at[0] + x, at[1] + 9)], tuple(color))


_MARKS: dict[str, _Mark] = {
    "robot": _dot(palette.WITNESS),
    "leader": _dot(palette.UNAWARE, True),
    "follower": _dot(palette.UNAWARE),
    "liar": _liar,
    "colour: its value": _values,
    "knows the true point": _dot(palette.GOAL),
    "where it believes it should go": lambda pen, at: symbols.arrow(
        pen, (at[0] - 16, at[1]), (at[0] + 16, at[1]), palette.SOLID
    ),
    "cut off: too few links from the leaders": lambda pen, at: symbols.cut_off(pen, at, 7),
    "too close": lambda pen, at: symbols.too_close(pen, at, 7),
    "link": _stroke(palette.FAINT, 3),
    "link that robustness needs": _stroke(palette.WITNESS, 4),
    "mover": lambda pen, at: pen.ellipse(symbols.box(at, 13), palette.MOVER),
    "covered cell": lambda pen, at: pen.rectangle(symbols.box(at, 14), palette.COVERED),
    "true meeting point": _ring(palette.GOAL),
    "the liar's false point": _ring(palette.LIAR),
    "route": _stroke(palette.ROUTE, 8),
    "goal": _ring(palette.GOAL),
    "exit": _stroke(palette.GOAL, 3),
}
_OF_TASK = {
    "search": (
        *("knows the true point", "where it believes it should go"),
        *("covered cell", "true meeting point"),
    ),
    "relay": ("where it believes it should go", "goal"),
    "travel": ("route", "goal"),
    "navigate": ("goal",),
    "course": ("exit",),
}


def legend(scenario: Scenario, width: int) -> Array:
    """Return the legend as an image of this width."""
    s = scenario
    shown = {
        "leader" if s.leaders < s.robots else "robot",
        "too close",
        *_OF_TASK.get(str(s.task), ()),
    }
    if s.leaders < s.robots:
        shown |= {
            "follower",
            "cut off: too few links from the leaders",
            "link",
            "link that robustness needs",
        }
        shown |= set() if s.task == "search" else {"colour: its value"}
    shown |= {"mover"} if s.mover_count else set()
    if s.malicious:
        shown |= {"liar", "the liar's false point"} if s.task == "search" else {"liar"}
    return _draw(tuple(label for label in _MARKS if label in shown), width)


@lru_cache(maxsize=8)
def _draw(labels: tuple[str, ...], width: int) -> Array:
    k, font = palette.OVERSAMPLING, palette.font(12)
    image = Image.new("RGB", (k * width, k * _LINE * (len(labels) + 1)), "white")
    pen, x, y = ImageDraw.Draw(image), 10.0 * k, 16 * k
    pen.line([(0, 0), (image.width, 0)], palette.FAINT, 2 * k)
    for label in labels:
        length = 22 * k + font.getlength(label)
        if x + length > image.width - 6 * k:
            x, y = 10.0 * k, y + _LINE * k
        _MARKS[label](pen, (x + 8 * k, y))
        pen.text((x + 22 * k, y), label, palette.INK, font, anchor="lm")
        x += length + 16 * k
    return np.array(image.crop((0, 0, image.width, y + 16 * k)).reduce(k))
