"""Redraw every picture of the docs: python docs/figures/draw.py [name ...]"""

import sys
from functools import partial
from pathlib import Path

import diagrams
import numpy as np
import plots
from PIL import Image, ImageSequence

import robust_swarm_env as rse
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.evaluation.evaluating import EvaluationSpec
from robust_swarm_env.train.evaluation.recording import record
from robust_swarm_env.train.reports.demo import save_rivalry

HERE = Path(__file__).parent
# The policy and the shield of a scenario's picture, where they are not its own and certified.
RUNS = {
    "spread": ("nominal", "certified"),
    "rooms": ("pretrained", "minimal"),
    **dict.fromkeys(("search", "search-v1", "escort", "escort-v1"), ("pretrained", "minimal")),
    **dict.fromkeys(("navigate", "navigate-v1", "doorway", "warehouse"), ("pretrained", "local")),
}
FRAMES, HEIGHT = 36, 280


def thumbnail(name: str) -> None:
    usual = ("nominal", "paper") if name.startswith("paper/") else ("pretrained", "certified")
    policy, shield = RUNS.get(name, usual)
    s = rse.load_scenario(name)
    episode = record(policy, rse.load_scenario(s, max_steps=150) if s.goals_each > 1 else s, shield)
    steps = np.linspace(0, len(episode.steps), FRAMES).astype(int).tolist()
    scenes = np.array([episode.frame(k, name)[48:] for k in steps])
    # Cut the white margins away, and the scale bar with them.
    used = (scenes[:, :-24, 4:] < 250).any(axis=(0, 3))
    rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0)) + 4
    frames = [
        Image.fromarray(x[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]) for x in scenes
    ]
    for frame in frames:
        frame.thumbnail((HEIGHT, HEIGHT))
    colors = Image.fromarray(np.vstack(frames[::5])).quantize(160, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=colors, dither=Image.Dither.NONE) for frame in frames)
    file = HERE / f"{name.replace('/', '-')}.gif"
    first.save(file, save_all=True, append_images=rest, duration=150, loop=0)


def demo() -> None:
    s = rse.load_scenario("escort-v1")
    runs = {
        "trained, shield on": ("pretrained", "minimal"),
        "surround-unshielded, no shield": ("surround-unshielded", "none"),
    }
    panels = {
        title: (EvaluationSpec(policy, s, shield), evaluate(policy, s, shield=shield))
        for title, (policy, shield) in runs.items()
    }
    save_rivalry(HERE / "demo.gif", panels)
    # Every third frame keeps the file small.
    with Image.open(HERE / "demo.gif") as video:
        first, *rest = [frame.convert("RGB") for frame in ImageSequence.Iterator(video)][::3]
    colors = Image.fromarray(np.vstack(rest[::10])).quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (x.quantize(palette=colors, dither=Image.Dither.NONE) for x in [first, *rest])
    first.save(HERE / "demo.gif", save_all=True, append_images=rest, duration=200, loop=0)


DRAWINGS = {
    "demo": demo,
    **{name: partial(thumbnail, name) for name in builtin_scenarios()},
    **{f.__name__: partial(f, HERE / f"{f.__name__}.png") for f in diagrams.ALL},
    **{name: partial(plots.bars, HERE / f"{name}.png") for name in plots.names()},
}

if __name__ == "__main__":
    for wanted in sys.argv[1:] or DRAWINGS:
        DRAWINGS[wanted]()
