"""Write tutorial.ipynb from tutorial.md: python docs/notebook.py"""

import json
import re
from pathlib import Path

FOLDER = Path(__file__).parent


def notebook() -> str:
    """Return the notebook's text. A shell command becomes a line that begins with `!`."""
    text = (FOLDER / "tutorial.md").read_text(encoding="utf-8")
    parts = re.split(r"(?ms)^```(\w+)\n(.*?)^```\n", text)
    cells = [{"cell_type": "markdown", "source": parts[0].strip()}]
    for language, code, prose in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        source = re.sub(r"(?m)^(?=.)", "!", code) if language == "sh" else code
        unrun = {"execution_count": None, "outputs": []}
        cells.append({"cell_type": "code", "source": source.strip(), **unrun})
        cells.append({"cell_type": "markdown", "source": prose.strip()})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    content = {
        "cells": [cell | {"metadata": {}} for cell in cells if cell["source"]],
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    return json.dumps(content, indent=1) + "\n"


if __name__ == "__main__":
    (FOLDER / "tutorial.ipynb").write_text(notebook(), encoding="utf-8")
