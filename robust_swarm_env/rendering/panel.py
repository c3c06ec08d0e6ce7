"""One flat view of a world."""

import math
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.network.graph import percolate, true_links
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.scenario.columns import AXES, END, RADIUS, START, VELOCITY
from robust_swarm_env.scenario.table import solid_rows
from robust_swarm_env.simulation.stalls import CAUSES
from robust_swarm_env.world import markers
from robust_swarm_env.world.bodies import bodies_of, close_pairs
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.state import World

from . import palette, symbols
from .marked import markers_of, of_kind

_MOST_LINKS = 3000


class Panel:
    """Draws ``image`` along two axes, and says in ``caption`` what is happening."""

    def __init__(
        self, world: World, index: int, axes: list[int], stage: Floats, size: tuple[int, int]
    ) -> None:
        self._world = world
        self._index = index
        self._scenario = world.scenario
        self._axes = axes
        self._middle = stage.mean(axis=0)[axes]
        self._size = np.array(size)
        self._scale = float(((self._size - 24) / np.ptp(stage, axis=0)[axes]).min())
        self.image = Image.new("RGB", size, "white")
        self._pen = ImageDraw.Draw(self.image)
        self._markers = markers_of(world, index)
        self._remarks = [x.text for x in of_kind(self._markers, markers.Caption) if x.text]

        s = world.scenario
        p = world.positions[index]
        obstacle_index = world.obstacle_index(index)
        links = true_links(s, p, obstacle_index)
        self._floor()
        pairs = np.transpose(links.nonzero())
        if len(pairs) <= 2 * _MOST_LINKS and s.leaders < s.robots:
            self._lines(p[pairs[pairs[:, 0] < pairs[:, 1]]], markers.FAINT, 1)
        self._obstacles(world.obstacles[index])
        if len(witness := true_witness(s, p, obstacle_index).links):
            self._lines(p[witness[links[witness[:, 0], witness[:, 1]] > 0]], palette.WITNESS, 2)
        self._movers(world.movers[index])
        self._task()
        self._robots(~percolate(links, s.leaders, s.robustness))
        self._scale_bar()
        self.caption = ", ".join(self._remarks)

    def _pixels(self, points: Floats) -> Any:
        offsets = (np.asarray(points)[..., self._axes] - self._middle) * self._scale
        return (self._size / 2 + offsets * [1, -1]).clip(-1e6, 1e6).tolist()

    def _lines(self, ends: Floats, color: str, width: int) -> None:
        for start, end in self._pixels(ends):
            self._pen.line([*start, *end], color, width)

    def _circle(self, point: Floats, radius: float, color: str, width: int = 4) -> None:
        self._pen.ellipse(
            symbols.box(self._pixels(point), radius * self._scale), None, color, width
        )

    def _floor(self) -> None:
        """Draw what lies under everything else: a map's blocked cells, and the task's floor."""
        s = self._scenario
        if self._axes[0] != 0:
            return
        if s.map:
            x, y = (np.arange(side) + 0.5 - side / 2 for side in self._size)
            places = np.stack(np.meshgrid(x[::2], -y[::2]), axis=-1) / self._scale + self._middle
            self.image.paste(
                palette.BLOCKED,
                mask=Image.fromarray(~s.map.is_free(places)).resize(self.image.size),
            )
        for squares in of_kind(self._markers, markers.Squares):
            for place in self._pixels(squares.centres):
                reach = max(squares.side * self._scale / 2 - 1, 0)
                self._pen.rectangle(symbols.box(place, reach), squares.color)
        for lines in of_kind(self._markers, markers.Lines):
            if lines.on_floor:
                self._lines(lines.ends, lines.color, lines.width)

    def _obstacles(self, table: Floats) -> None:
        s = self._scenario
        pen = self._pen
        width, height = self.image.size
        is_wall = (table[:, START] != table[:, END]).any(axis=1)
        seen = table[:, AXES][:, self._axes]
        if self._axes[0] == 0:
            first, last, _ = solid_rows(s)
            boxes = table[last - 4 * s.random_boxes : last, START].reshape(-1, 4, 3)
            for corners in [*(np.array(o.corners) for o in s.obstacles if o.corners), *boxes]:
                pen.polygon([tuple(place) for place in self._pixels(corners)], palette.SOLID)
            ends = np.stack([table[:, START], table[:, END]], axis=1)
            is_edge = (np.arange(len(table)) >= first) & (np.arange(len(table)) < last)
            self._lines(ends[is_wall & is_edge], palette.SOLID, 2)
            self._lines(ends[is_wall & ~is_edge], palette.SOLID, 6)
        for row, (across, along) in zip(table[~is_wall], seen[~is_wall], strict=True):
            box = symbols.box(self._pixels(row[START]), row[RADIUS] * self._scale)
            if across and along:
                pen.ellipse(box, palette.SOLID)
            elif along:
                pen.rectangle((0, box[1], width, box[3]), palette.PILLAR)
            elif across:
                x = box[2] if row[START][2] < self._middle[0] else box[0]
                pen.line([(x, 0), (x, height)], palette.SOLID, 6)

    def _movers(self, movers: Floats) -> None:
        for row in movers if self._axes[0] == 0 else ():
            place, ahead = self._pixels(np.array([row[:2], row[:2] + row[VELOCITY] / 2]))
            self._pen.ellipse(symbols.box(place, row[RADIUS] * self._scale), palette.MOVER)
            self._pen.line([*place, *ahead], palette.MOVER, 5)

    def _task(self) -> None:
        for marker in self._markers:
            match marker:
                case markers.FinishLine():
                    y = self._pixels(np.array([0, marker.y, 0]))[1]
                    for x in range(0, self.image.width, 24):
                        self._pen.line([(x, y), (x + 12, y)], marker.color, 3)
                case markers.Lines(on_floor=False):
                    self._lines(marker.ends, marker.color, marker.width)
                case markers.Rings():
                    for centre in marker.centres:
                        self._circle(centre, marker.radius, marker.color, marker.width)

    def _colors(self) -> list[Any]:
        s = self._scenario
        values = palette.shown_values(self._world)[self._index]
        if own := of_kind(self._markers, markers.RobotColors):
            return list(own[-1].colors)
        if s.leaders == s.robots:
            return [palette.WITNESS] * s.robots
        return [*map(tuple, palette.value_colors(values).tolist())]

    def _robots(self, is_cut_off: Array) -> None:
        s = self._scenario
        world = self._world
        pen = self._pen
        p = world.positions[self._index]
        bodies = bodies_of(s, 0.0)
        radii = np.array(s.radii or [0.4 * s.robot_distance] * s.robots)
        sizes = np.maximum(radii * self._scale, 9 if s.robots < 50 and not s.radii else 3)
        # A robot beyond the viewport is pinned to its edge.
        places = np.clip(self._pixels(p), 2 * sizes.min(), self._size - 2 * sizes.min()).tolist()
        room = clearances(p, world.obstacles[self._index], solid_rows(s)) + bodies.smaller
        for k in {*np.flatnonzero(room < bodies.clearance - 1e-9), *close_pairs(p, bodies)[0].flat}:
            symbols.too_close(pen, places[k], sizes[k])
        for arrows in of_kind(self._markers, markers.Arrows):
            for i in np.flatnonzero(arrows.shown).tolist():
                target = tuple(self._pixels(arrows.targets[i]))
                symbols.arrow(pen, tuple(places[i]), target, palette.SOLID)
        for i, color in enumerate(self._colors()):
            size = sizes[i]
            if is_cut_off[i]:
                symbols.cut_off(pen, places[i], size)
            symbols.robot(pen, places[i], size, color, i < s.leaders < s.robots)
            if world.is_malicious[i]:
                symbols.liar(pen, places[i], size)
            if world.held_by[self._index, i]:
                symbols.stalled(pen, places[i], size)
        if (counts := np.bincount(world.held_by[self._index])[1:]).any():
            self._remarks.append(f"{counts.sum()} stalled ({CAUSES[1 + counts.argmax()]})")
        if is_cut_off.any():
            self._remarks.append(f"{is_cut_off.sum()} cut off")

    def _scale_bar(self) -> None:
        metres = 10.0 ** math.floor(math.log10(200 / self._scale))
        metres *= max(k for k in (1, 2, 5) if k * metres * self._scale <= 200)
        y = self.image.height - 16
        right = 20 + metres * self._scale
        self._pen.line([(20, y), (right, y)], palette.INK, 3)
        self._pen.text((right + 8, y), f"{metres:g} m", palette.INK, palette.font(11), anchor="lm")
