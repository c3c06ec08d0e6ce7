"""The colours and the type of the pictures."""

from functools import cache

import numpy as np
from matplotlib import colormaps
from PIL import ImageFont

from robust_swarm_env._support.types import Array, Floats
from robust_swarm_env.world.state import World

# Pictures are drawn this many times larger, and shrunk to smooth their edges.
OVERSAMPLING = 2
INK = "#22272e"
SOLID = "#6e7781"
WITNESS = "#8fb4dd"
BREACH = "#ffb347"
CUT_OFF = "#8250df"
BLOCKED = "#c4cad1"
PILLAR = "#eceff2"
MOVER = "#d98cb3"


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size * OVERSAMPLING)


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
