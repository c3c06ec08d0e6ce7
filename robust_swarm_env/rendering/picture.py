"""Draw a world as an RGB image: a heading, a view or two, and a legend.

A 3-D world is seen from above and from the side. An image's size depends only on the scenario, so
frames can form a video.
"""

import numpy as np
from PIL import Image, ImageDraw

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.world.markers import FAINT
from robust_swarm_env.world.state import World

from .legend import legend
from .marked import markers_of
from .palette import INK, OVERSAMPLING, font
from .panel import Panel
from .viewport import view_of, viewport_of

HEIGHT = 560
_HEADER = 48


def draw(world: World, index: int = 0, title: str = "") -> Array:
    """Return world ``index`` as a (height, width, 3) array of bytes."""
    return with_legend(scene(world, index, title, viewport_of(world, index)), world)


def with_legend(image: Array, world: World) -> Array:
    """Put the legend of a world's pictures under an image."""
    return np.vstack([image, legend(world.scenario, image.shape[1], markers_of(world, 0))])


def scene(world: World, index: int, title: str, stage: Floats) -> Array:
    """Draw the part of a world between the two corners of ``stage``, with no legend."""
    s = world.scenario
    k = OVERSAMPLING
    view = view_of(markers_of(world, index))
    widths = [400, 240] if view and view.is_narrow else [520, 300]
    views = zip([[0, 1], [2, 1]][: s.dimensions - 1], widths, strict=False)
    panels = [
        Panel(world, index, axes, stage, (k * w, k * (HEIGHT - _HEADER))) for axes, w in views
    ]
    canvas = Image.new("RGB", (sum(panel.image.width for panel in panels), k * HEIGHT), "white")
    for panel, left in zip(panels, (0, k * widths[0]), strict=False):
        canvas.paste(panel.image, (left, k * _HEADER))

    pen = ImageDraw.Draw(canvas)
    pen.line([(0, 0), (0, canvas.height)], FAINT, 2 * k)
    pen.text((10 * k, 5 * k), title or s.name, INK, font(16))
    pen.text(
        (canvas.width - 10 * k, 5 * k), f"{world.time[index]:.1f} s", INK, font(16), anchor="ra"
    )
    pen.text((10 * k, 27 * k), panels[0].caption, INK, font(13))
    return np.array(canvas.reduce(k))
