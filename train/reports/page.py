"""One self-contained HTML page of text, tables and pictures."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import jinja2

from robust_swarm_env._support.files import write_text
from robust_swarm_env.train.evaluation.episodes import NO_STYLES, Styles

from .tables import Row, cell, heading


@dataclass(frozen=True)
class Section:
    """A heading with paragraphs, then a table, then pictures."""

    title: str
    paragraphs: Sequence[str] = ()
    rows: Sequence[Row] = ()
    columns: Sequence[str] = ()
    pictures: Sequence[Path] = field(default_factory=tuple)


def ranking_sections(results: Row, styles: Styles) -> list[Section]:
    """Present what ``ranking.rank`` found."""
    merit = heading(results["merit"], styles)
    mean = f"The mean of the middle half of the runs, by {merit}, with its bootstrap interval."
    chance = f"The chance that a run of one policy has more {merit} than a run of the other."
    pairs = ["policy", "against", "shield", "probability"]
    return [
        Section("Interquartile mean", [mean], results["iqm"], ["policy", "shield", "iqm"]),
        Section("Probability of improvement", [chance], results["improvement"], pairs),
    ][: 1 + bool(results["improvement"])]


def write_report(
    path: Path, title: str, sections: Sequence[Section], styles: Styles = NO_STYLES
) -> None:
    """Write the page. All text is escaped, and the pictures are embedded."""
    template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True
    )
    page = template.render(
        title=title,
        sections=sections,
        cell=partial(cell, styles=styles),
        heading=partial(heading, styles=styles),
        embed=_embed,
    )
    write_text(path, page)


def _embed(path: Path) -> str:
    return f"data:image/{path.suffix[1:]};base64,{base64.b64encode(path.read_bytes()).decode()}"
