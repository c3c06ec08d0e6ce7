"""The wall time of ``train`` with the shield against without, validation included."""

import statistics
import tempfile
import time
from pathlib import Path

from common import Row

from robust_swarm_env.train import train


def seconds(scenario: str, shield: str, steps: int, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        train(scenario, Path(folder) / "run", seed=seed, shield=shield, steps=steps, progress=False)
        return time.perf_counter() - began


def run() -> list[Row]:
    rows = []
    for scenario in ("obstacles", "corridor"):
        seconds(scenario, "certified", 1, 0)
        pairs = [
            [seconds(scenario, s, 500_000, k) for s in ("certified", "none")] for k in range(7)
        ]
        shielded, plain = (statistics.median(times) for times in zip(*pairs, strict=True))
        ratios = [a / b for a, b in pairs]
        rows.append({"what": scenario, "shielded_s": shielded, "plain_s": plain})
        rows[-1] |= {"ratio": statistics.median(ratios), "least": min(ratios), "most": max(ratios)}
    return rows
