"""Training with a batched geofence, against training without."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import Row

import robust_swarm_env as rse
from robust_swarm_env.train import train


class Geofence(rse.Barrier):
    """A circle round the course, which the swarm meets at its start."""

    def evaluate(self, world: rse.World, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets, radius = points - [0, 4], 8.0
        return (radius**2 - (offsets**2).sum(axis=2)) / (2 * radius), -offsets / radius


def _seconds(barriers: list[type], steps: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        scenario, begun = rse.load_scenario("corridor", barriers=barriers), time.process_time()
        train(scenario, Path(folder), steps=steps, progress=False)
        return time.process_time() - begun


def run() -> list[Row]:
    _seconds([Geofence], 1)
    without, fenced = np.sum(
        [[_seconds(x, 300_000) for x in ([], [Geofence])] for _ in range(2)], 0
    )
    return [{"without, CPU s": without, "with, CPU s": fenced, "ratio": fenced / without}]
