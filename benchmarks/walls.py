"""A step of 15 robots with 40 and with 4,000 walls, all far away."""

import numpy as np
from common import Row, in_turns, open_field
from scale import stepper


def run() -> list[Row]:
    starts = np.random.default_rng(0).uniform(-300, 300, (6000, 2))
    walls = [{"start": a, "end": a + 1} for a in starts if np.abs(a).max() > 50]
    rows = []
    for shield in ("none", "certified", "local"):
        steps = [stepper(open_field(15, walls=walls[:count]), shield) for count in (40, 4000)]
        few, many = map(np.median, in_turns([(step, [()] * 300) for step in steps]))
        rows.append({"what": shield, "us_with_40": few, "us_with_4000": many, "ratio": many / few})
    return rows
