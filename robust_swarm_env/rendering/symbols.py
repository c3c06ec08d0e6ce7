"""The marks that both a picture and its legend draw. Places and sizes are in pixels."""

import math
from typing import Any

from PIL.ImageDraw import ImageDraw

from robust_swarm_env.world.markers import LIAR

from .palette import BREACH, CUT_OFF, INK

Pixel = tuple[float, float]


def box(place: Pixel, reach: float) -> tuple[float, float, float, float]:
    return place[0] - reach, place[1] - reach, place[0] + reach, place[1] + reach


def robot(pen: ImageDraw, place: Pixel, size: float, color: Any, is_leader: bool = False) -> None:
    (pen.rectangle if is_leader else pen.ellipse)(box(place, size), color, INK, 1 + (size > 5))


def liar(pen: ImageDraw, place: Pixel, size: float) -> None:
    pen.ellipse(box(place, 1.7 * size), outline=LIAR, width=4)


def too_close(pen: ImageDraw, place: Pixel, size: float) -> None:
    pen.ellipse(box(place, 2 * size), BREACH)


def cut_off(pen: ImageDraw, place: Pixel, size: float) -> None:
    left, top, right, bottom = box(place, 1.7 * size)
    pen.line([(left, top), (right, bottom)], CUT_OFF, 5)
    pen.line([(left, bottom), (right, top)], CUT_OFF, 5)


def stalled(pen: ImageDraw, place: Pixel, size: float) -> None:
    """Draw the two bars of a pause sign."""
    for x in (place[0] - size / 3, place[0] + size / 3):
        pen.line([(x, place[1] - size / 2), (x, place[1] + size / 2)], "white", 1 + int(size / 4))


def arrow(pen: ImageDraw, start: Pixel, end: Pixel, color: str) -> None:
    pen.line([start, end], color, 2)
    back = math.atan2(start[1] - end[1], start[0] - end[0])
    barbs = [
        (end[0] + 13 * math.cos(back + a), end[1] + 13 * math.sin(back + a)) for a in (-0.4, 0.4)
    ]
    pen.polygon([end, *barbs], color)
