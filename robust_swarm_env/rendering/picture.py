"""Draw a world as an RGB image.

Leaders are squares and followers circles, coloured by consensus value. A malicious robot has a
red ring and shows the lie it last sent. Links are grey, and the witness links blue. A robot that
breaks a limit has an orange halo. A 3-D world is seen from above and from the side.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.network.graph import adjacency, percolate
from robust_swarm_env.network.witness import witness_at
from robust_swarm_env.scenario.columns import (
    AXES,
    END,
    RADIUS,
    START,
)
from robust_swarm_env.simulation.starts import start_region
from robust_swarm_env.tasks.relay import as_place
from robust_swarm_env.world.obstacles import (
    obstacle_offsets,
    pair_distances,
)
from robust_swarm_env.world.state import World

HEIGHT = 480
_OVERSAMPLING = 2
_HEADER = 24
_MOST_LINKS = 3000
_INK, _SOLID, _FAINT, _WITNESS = "#22272e", "#6e7781", "#e1e4e8", "#8fb4dd"
_GOAL, _LIAR, _BREACH = "#2da44e", "#d1242f", "#ffb347"


def value_colors(values: Floats) -> Array:
    """Map consensus values (..., value size) to RGB bytes (..., 3)."""
    values = values.clip(0, 1)
    if values.shape[-1] == 1:
        return np.asarray(colormaps["viridis"](values[..., 0], bytes=True))[..., :3]
    blue = values[..., 2] if values.shape[-1] > 2 else 1 - values[..., 0]
    return (255 * np.stack([values[..., 0], values[..., 1], blue], axis=-1)).astype(np.uint8)


def shown_values(world: World) -> Floats:
    """Return each robot's value as its light shows it: a liar shows its lie."""
    return np.where(world.is_malicious[:, None], world.messages, world.values)


def draw(world: World, index: int = 0, title: str = "") -> Array:
    """Return world ``index`` as a (height, width, 3) array of bytes."""
    views = [(0, 1)] if world.scenario.dimensions == 2 else [(0, 1), (2, 1)]
    low, high = _extent(world, index)
    panels = [_Panel(world, index, list(axes), low, high).image for axes in views]
    width = max(sum(panel.width for panel in panels), 260 * _OVERSAMPLING)
    canvas = Image.new("RGB", (width, HEIGHT * _OVERSAMPLING), "white")
    left = (width - sum(panel.width for panel in panels)) // 2
    for panel in panels:
        canvas.paste(panel, (left, _HEADER * _OVERSAMPLING))
        left += panel.width
    pen, font = ImageDraw.Draw(canvas), _font()
    pen.text((12, 10), title or world.scenario.name, _INK, font)
    pen.text((width - 12, 10), f"{world.time[index]:.1f} s", _INK, font, anchor="ra")
    return np.array(canvas.reduce(_OVERSAMPLING))


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(13 * _OVERSAMPLING)


def _extent(world: World, index: int) -> tuple[Floats, Floats]:
    """Return the box to show: the scenario's stage, widened for robots that left it."""
    s, table = world.scenario, world.obstacles[index]
    d = s.dimensions
    start = start_region(s) if s.positions is None else np.array(s.positions)
    points = [start]
    middle = start.mean(axis=0)
    for ends, sign in ((START, -1), (END, 1)):
        reach = table[:, ends][:, :d] + sign * table[:, RADIUS, None]
        points.append(np.where(table[:, AXES][:, :d] > 0, reach, middle))
    if s.altitude:
        points.append(np.array([[*middle[:2], height] for height in s.altitude]))
    if s.task == "relay":
        points.append(np.array([[-s.arena] * d, [s.arena] * d]))
    elif s.task == "course":
        # The first robots fly on while the last come through.
        points.append(np.array([[middle[0], s.exit_y + 3.5, *middle[2:]]]))
    else:
        points.append(np.array([middle - 1.2 * s.comm_range, middle + 1.2 * s.comm_range]))
    stage = np.concatenate(points)
    # A wall may be far longer than anything that happens beside it.
    stage = stage[np.abs(stage - middle).max(axis=1) < 100 * s.comm_range]
    stage = np.concatenate([stage, world.positions[index]])
    return stage.min(axis=0) - 0.4, stage.max(axis=0) + 0.4


class _Panel:
    """One flat view. Its size depends only on the scenario, so frames can form a video."""

    def __init__(
        self, world: World, index: int, axes: list[int], low: Floats, high: Floats
    ) -> None:
        s = self.scenario = world.scenario
        height = (HEIGHT - _HEADER) * _OVERSAMPLING
        narrow = 0.55 if axes[0] == 0 else 0.35
        size = np.array([int(height * (narrow if s.task == "course" else 1)) // 4 * 4, height])
        self.axes, self.middle, self.size = axes, (low + high)[axes] / 2, size
        self.scale = float((size / (high - low)[axes]).min())
        self.image = Image.new("RGB", (int(size[0]), height), "white")
        self.pen = ImageDraw.Draw(self.image)
        p = world.positions[index]
        links = adjacency(p, s.comm_range)
        pairs = np.argwhere(np.triu(links))
        self._lines(p, pairs if len(pairs) <= _MOST_LINKS else pairs[:0], _FAINT, 1)
        self._obstacles(world.obstacles[index])
        self._goal(world, index)
        witness = witness_at(p, s.leaders, s.robustness, s.comm_range)[0]
        self._lines(p, witness[links[*witness.T]], _WITNESS, 2)
        self._robots(world, index)

    def _pixel(self, point: Floats) -> tuple[float, float]:
        x, y = (point[self.axes] - self.middle) * self.scale
        return self.size[0] / 2 + x, self.size[1] / 2 - y

    def _box(self, point: Floats, radius: float) -> Sequence[float]:
        (x, y), reach = self._pixel(point), radius * self.scale
        return x - reach, y - reach, x + reach, y + reach

    def _obstacles(self, table: Floats) -> None:
        for row in table:
            start, end, seen = row[START], row[END], row[AXES][self.axes]
            if (start != end).any():
                if seen.all():
                    self.pen.line([self._pixel(start), self._pixel(end)], _SOLID, 6)
            elif seen.all():
                self.pen.ellipse(self._box(start, row[RADIUS]), _SOLID)
            elif seen[1]:
                _, top, _, bottom = self._box(start, row[RADIUS])
                self.pen.rectangle((0, top, self.size[0], bottom), "#eceff2")
            elif seen[0]:
                x = self._pixel(start + np.sign(self.middle[0] - start[2]) * row[RADIUS])[0]
                self.pen.line([(x, 0), (x, self.size[1])], _SOLID, 6)

    def _goal(self, world: World, index: int) -> None:
        s = self.scenario
        if s.task == "course":
            y = self._pixel(np.array([0, s.exit_y, 0]))[1]
            for x in range(0, self.size[0], 24):
                self.pen.line([(x, y), (x + 12, y)], _GOAL, 3)
        elif s.task == "relay":
            goal = as_place(s, world.reference[index])
            self.pen.ellipse(self._box(goal, s.goal_radius), outline=_GOAL, width=3)

    def _lines(self, p: Floats, pairs: Array, color: str, width: int) -> None:
        pixels = [self._pixel(point) for point in p]
        for i, j in pairs:
            self.pen.line([pixels[i], pixels[j]], color, width)

    def _robots(self, world: World, index: int) -> None:
        s, p = self.scenario, world.positions[index]
        clearance = obstacle_offsets(p, world.obstacles[index])[1].min(axis=1, initial=np.inf)
        breach = ~percolate(adjacency(p, s.comm_range), s.leaders, s.robustness)
        breach |= pair_distances(p).min(axis=1) < s.robot_distance - 1e-9
        breach |= clearance < s.obstacle_clearance - 1e-9
        radius = max(0.4 * s.robot_distance, 6 / self.scale)
        for point in p[breach]:
            self.pen.ellipse(self._box(point, 2.2 * radius), _BREACH)
        for i, color in enumerate(value_colors(shown_values(world)[index]).tolist()):
            shape = self.pen.rectangle if world.is_leader[i] else self.pen.ellipse
            shape(self._box(p[i], radius), tuple(color), _INK, 2)
            if world.is_malicious[i]:
                self.pen.ellipse(self._box(p[i], 1.7 * radius), outline=_LIAR, width=4)
