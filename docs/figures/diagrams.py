"""The diagrams of the proofs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

BLUE, ORANGE, GREEN, RED, GREY = "#2f6fb3", "#d9822b", "#1a9641", "#d1242f", "#8c959f"


@contextmanager
def panels(path: Path, *titles: str, height: float = 3.2) -> Iterator[Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    found = figure.subplots(1, len(titles), squeeze=False)[0]
    for axes, title in zip(found, titles, strict=True):
        axes.set_title(title, fontsize=11)
        axes.set_aspect("equal")
        axes.axis("off")
    yield found
    figure.savefig(path, dpi=100)


def say(axes: Any, x: float, y: float, text: str, color: str = "k") -> None:
    axes.text(x, y, text, color=color, ha="center", va="center", fontsize=10)


def arrow(axes: Any, start: Any, end: Any, color: str, shrink: float = 0) -> None:
    style = {"arrowstyle": "->", "color": color, "lw": 1.5, "shrinkA": shrink, "shrinkB": shrink}
    axes.annotate("", end, start, arrowprops=style)


def hull(axes: Any, points: Any, color: str, names: tuple[str, ...] = ()) -> None:
    axes.add_patch(Polygon(points, color=color, alpha=0.25))
    axes.plot(*np.transpose(points), "o", color=color, ms=4)
    axes.plot(*points[0], "o", color=color, ms=10)
    for (x, y), name in zip(points, names, strict=False):
        say(axes, x - 0.17, y + 0.1, name, color)


def robustness(path: Path) -> None:
    places = np.array([[0, 0], [0, 1], [0, 2], [1.3, 1], [2.3, 2.1], [2.6, -0.1], [3.8, 1]])
    parents = {3: (0, 1, 2), 4: (1, 2, 3), 5: (0, 3, 4), 6: (3, 4, 5)}
    titles = (
        "Strongly 3-robust: each follower hears\nthree robots before it",
        "One link less: a liar and\none honest robot are a tie",
    )
    with panels(path, *titles) as both:
        for axes, lost in zip(both, (None, (3, 6)), strict=True):
            for child, theirs in parents.items():
                for parent in (x for x in theirs if (x, child) != lost):
                    arrow(axes, places[parent], places[child], GREY, 12)
            for i, place in enumerate(places):
                color = RED if i == 4 else BLUE if i < 3 else ORANGE if lost and i == 6 else GREEN
                axes.plot(*place, "s" if i < 3 else "o", color=color, ms=21)
                say(axes, *place, "L" if i < 3 else str(i - 2), "w")
            say(axes, 2.85, 2.15, "lies", RED)
            axes.set(xlim=(-0.4, 4.3), ylim=(-0.5, 2.5))


def rows(path: Path) -> None:
    titles = "The hull holds the path", "A distance row", "The two rows of a link"
    with panels(path, *titles) as (step, apart, link):
        hull(step, [(0, 0), (1.3, 0.3), (1.9, 1.3)], BLUE, ("p", "q", "q⁺"))
        t = np.linspace(0, 1, 30)[:, None]
        curve = 2 * t * (1 - t) * [1.1, 0.25] + t**2 * [1.9, 1.3]
        step.plot(*curve.T, ":", color=BLUE)
        step.plot(*curve[:9].T, color=BLUE, lw=2.5)
        say(step, 1.0, -0.35, "this step, and the braking after it", BLUE)
        step.set(xlim=(-0.4, 2.4), ylim=(-0.7, 1.9))

        apart.add_patch(Circle((2.0, 0.6), 0.55, color=GREY))
        apart.add_patch(Circle((2.0, 0.6), 0.75, color=GREY, fill=False, ls="--"))
        apart.plot([1.25, 1.25], [-0.6, 1.8], color=RED)
        hull(apart, [(-0.1, 0.3), (0.8, 0.6), (1.25, 1.4)], BLUE, ("p", "q", "q⁺"))
        arrow(apart, (0.8, 0.6), (1.7, 1.4), ORANGE)
        say(apart, 2.1, 1.6, "wanted", ORANGE)
        arrow(apart, (1.25, -0.3), (0.8, -0.3), RED)
        say(apart, 0.65, -0.3, "n", RED)
        apart.set(xlim=(-0.4, 2.9), ylim=(-0.9, 2.1))

        link.add_patch(Circle((0, 0), 2.4, color=GREEN, fill=False, ls="--"))
        x = np.sqrt(2.4**2 - 1.3**2)
        link.plot([x, 2.4, x], [1.3, 0, -1.3], color=RED)
        link.plot([0, 1.8], [0, 0], "o-", color=BLUE)
        say(link, 0.9, 0.2, "Δq", BLUE)
        say(link, 1.2, 1.55, "range R", GREEN)
        link.set(xlim=(-0.3, 2.9), ylim=(-1.6, 1.8))


def parents(path: Path) -> None:
    with panels(path, "A follower gains a parent", height=2.7) as (axes,):
        for y, name in ((1.4, "other"), (0, "follower")):
            arrow(axes, (0, y), (8, y), GREY)
            say(axes, -0.55, y, name)
        for start, y, text in ((0.7, 0, "keeps the link from here on"), (2.6, 1.4, "keeps it too")):
            axes.plot([start, 7.7], [y, y], color=GREEN, lw=5)
            say(axes, start + 1.3, y + (0.25 if y else -0.25), text, GREEN)
        arrow(axes, (0.7, 0), (2.6, 1.4), BLUE)
        arrow(axes, (3.3, 1.4), (5.2, 0), BLUE)
        say(axes, 1.05, 0.8, "request", BLUE)
        say(axes, 4.7, 0.8, "echo", BLUE)
        say(axes, 6.4, -0.25, "counts it as a parent")
        axes.set(xlim=(-1.1, 8.1), ylim=(-0.5, 1.9))


def contracts(path: Path) -> None:
    one, other = [(-1.1, -0.6), (-0.75, 0.1), (-0.3, 0.5)], [(0.9, -0.7), (0.6, -0.1), (0.7, 0.6)]
    titles = (
        "Apart: each keeps to its side",
        "Linked: both keep in one ball",
        "The leash: unheard, it stops",
    )
    with panels(path, *titles) as (apart, linked, leash):
        for axes in (apart, linked):
            hull(axes, one, BLUE)
            hull(axes, other, ORANGE)
        apart.add_patch(Rectangle((-0.25, -1.4), 0.6, 2.8, color=RED, alpha=0.12))
        apart.plot([0.05, 0.05], [-1.4, 1.4], color=RED)
        linked.add_patch(Circle((0, 0), 1.45, color=GREEN, fill=False))
        say(linked, 0, 1.0, "diameter R", GREEN)
        leash.add_patch(Rectangle((-0.8, -0.8), 2.0, 2.0, color=GREY, fill=False, ls="--"))
        leash.plot([-1.5, -0.7, 0], [-0.7, -0.4, 0], "x-", color=BLUE)
        leash.plot([0, 0.7, 1.2], [0, 0.5, 0.7], ":", color=BLUE)
        leash.plot(1.2, 0.7, "o", color=BLUE, ms=10)
        say(leash, 0.25, -0.45, "last box\nacknowledged", BLUE)
        for axes in (apart, linked, leash):
            axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))


ALL = (robustness, rows, parents, contracts)
