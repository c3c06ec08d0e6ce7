"""Vectors as 3-tuples, which compiled code keeps in registers. In 2-D, z is 0."""

import math

import numpy as np

from .jit import inline
from .types import Floats

Vec = tuple[float, float, float]


@inline
def at(points: Floats, i: int) -> Vec:
    """Return row ``i`` of a (robots, dimensions) array."""
    # An unsigned index spares the test for a negative one.
    k = np.uint64(i)
    return points[k, 0], points[k, 1], points[k, 2] if points.shape[1] == 3 else 0.0


@inline
def load(stored: Floats) -> Vec:
    """Return a vector of two or three numbers in an array."""
    return stored[0], stored[1], stored[2] if len(stored) == 3 else 0.0


@inline
def store(stored: Floats, a: Vec) -> None:
    """Write a vector into an array of two or three numbers."""
    stored[0] = a[0]
    stored[1] = a[1]
    if len(stored) == 3:
        stored[2] = a[2]


@inline
def on_axis(axis: int, length: float) -> Vec:
    return (
        length if axis == 0 else 0.0,
        length if axis == 1 else 0.0,
        length if axis == 2 else 0.0,
    )


@inline
def add(a: Vec, b: Vec, factor: float) -> Vec:
    """Return ``a + factor * b``."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def sub(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def between(points: Floats, i: int, j: int) -> Vec:
    """Return ``points[i] - points[j]``."""
    return sub(at(points, i), at(points, j))


@inline
def scale(a: Vec, factor: float) -> Vec:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def times(a: Vec, b: Vec) -> Vec:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vec) -> Vec:
    """Return the direction of ``a``; the x axis where it has none."""
    length = norm(a)
    return scale(a, 1.0 / length) if length > 1e-12 else (1.0, 0.0, 0.0)


@inline
def nearest_to_origin(a: Vec, b: Vec) -> Vec:
    """Return the point of the segment [a, b] that is nearest the origin."""
    along = sub(b, a)
    share = -dot(a, along) / max(dot(along, along), 1e-300)
    return add(a, along, min(max(share, 0.0), 1.0))


@inline
def between_segments(a: Vec, b: Vec, c: Vec, d: Vec) -> Vec:
    """Return the shortest vector from the segment [c, d] to the segment [a, b]."""
    # The differences fill a parallelogram, which is nearest the origin on an edge or inside.
    ac = sub(a, c)
    ad = sub(a, d)
    bc = sub(b, c)
    bd = sub(b, d)
    best = nearest_to_origin(ac, ad)
    for edge in (nearest_to_origin(bc, bd), nearest_to_origin(ac, bc), nearest_to_origin(ad, bd)):
        if dot(edge, edge) < dot(best, best):
            best = edge
    one = sub(bc, ac)
    other = sub(ad, ac)
    normal = cross(one, other)
    area = dot(normal, normal)
    s, t = dot(cross(other, ac), normal), dot(cross(ac, one), normal)
    if area > 1e-24 and 0 < s < area and 0 < t < area:
        return scale(normal, dot(ac, normal) / area)
    return best
