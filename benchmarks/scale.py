"""Time and memory of a shield call as the swarm grows, at one robot a square metre."""

import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
from common import Row, in_turns, latency, recorded_states

import robust_swarm_env as rse
from robust_swarm_env.filters import make_shield

SIZES = {"minimal": (100, 1000, 4000), "certified": (100, 300, 600, 1000)}


def prepare(name: str, robots: int) -> tuple[Any, list[Any]]:
    half = robots**0.5 / 2
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "open.toml"
        file.write_text("leaders = 4")
        scenario = rse.load_scenario(file, robots=robots, start_region=[[-half] * 2, [half] * 2])
    return make_shield(name, scenario), recorded_states(scenario, name, 100)


def footprint(shield: Any, state: tuple[Any, ...]) -> Row:
    # Numba's arrays come from Python's allocator, so tracemalloc sees them.
    tracemalloc.start()
    shield(*state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    p, reach = state[0], shield.scenario.comm_range
    links = sum((np.linalg.norm(p - point, axis=1) < reach).sum() - 1 for point in p) // 2
    return {"robots": len(p), "links": links, "peak_kb": peak / 1e3}


def run() -> list[Row]:
    rows = []
    for name, sizes in SIZES.items():
        swarms = [prepare(name, robots) for robots in sizes]
        timings = [latency(times) for times in in_turns(swarms)]
        for (shield, states), timing in zip(swarms, timings, strict=True):
            ratio = timing["median_us"] / timings[0]["median_us"]
            rows.append({"what": name, **footprint(shield, states[-1]), **timing, "ratio": ratio})
    return rows
