"""``travel`` on maps of your choice: the routes finished, and their time against full speed.

python benchmarks/routes.py POLICY SHIELD EPISODES MAP [MAP ...]
"""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate


def ratios(policy: str, shield: str, episodes: int, file: Path) -> list[float]:
    """Return each route's time over that at ``max_speed``; infinity if unfinished or unsafe."""
    s = rse.load_scenario("rooms", map=file, walls=[], obstacles=[], start_region=[])
    found: list[dict[str, Any]] = evaluate(policy, s, shield=shield, episodes=episodes).episodes
    least, most = s.route_length
    return [
        e["time"] * s.max_speed / e["route_length"] if e["success"] > e["unsafe"] else math.inf
        for e in found
        if least <= e["route_length"] <= most
    ]


def report(what: str, found: list[float]) -> None:
    median = f", median {np.median(found):.2f}" if found else ""
    print(f"{what}: {np.isfinite(found).sum()} of {len(found)} finished{median}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    everything = []
    for file in map(Path, sys.argv[4:]):
        found = ratios(sys.argv[1], sys.argv[2], int(sys.argv[3]), file.resolve())
        report(str(file), found)
        everything += found
    report("all", everything)
