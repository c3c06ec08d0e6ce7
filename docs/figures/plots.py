"""The plots of ``results.md``, from the figures in ``results.toml``."""

import tomllib
from pathlib import Path

from matplotlib.figure import Figure

SAFE, UNSAFE = "#2f6fb3", "#d9822b"


def bars(path: Path) -> None:
    """Draw a panel for each column. A row that was ever unsafe is orange."""
    table = tomllib.loads(path.with_name("results.toml").read_text())[path.stem]
    names, rows = list(table["rows"]), list(table["rows"].values())
    figure = Figure(figsize=(9, 0.8 + 0.32 * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(table["columns"]), sharey=True)
    colors = [UNSAFE if name in table["unsafe"] else SAFE for name in names]
    for k, (axes, title) in enumerate(zip(panels, table["columns"], strict=True)):
        # A cell is its label, which begins with the number.
        labels = [row[k] for row in rows]
        values = [float(label.split()[0].replace(",", "")) if label else 0 for label in labels]
        axes.bar_label(axes.barh(names, values, color=colors), labels, padding=3, fontsize=9)
        right = (max(values) or 1) * (1.15 + 0.06 * max(map(len, labels)))
        axes.set_xlim(0, right)
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xticks([])
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.savefig(path, dpi=100)


def names() -> list[str]:
    return list(tomllib.loads(Path(__file__).with_name("results.toml").read_text()))
