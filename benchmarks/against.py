"""This checkout against another: are the results the same, and is it as fast?

git worktree add ../release COMMIT
python benchmarks/against.py ../release [word of a workload's name ...]

Each checkout runs in a process of its own, on the same recorded states. They are timed in turns.
The word `cold` times first runs instead, which compile.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import robot_call
from common import open_field, recorded_states

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotShield, make_shield

TURNS = 21
# It runs a workload from its beginning, and returns what came out.
Run = Callable[[], Any]


def scenario_of(name: str) -> rse.Scenario:
    return open_field(int(name)) if name.isdigit() else rse.load_scenario(name)


def record(kind: str, name: str, shield: str, count: int) -> Any:
    if kind == "robot":
        return robot_call.calls(int(name))[1]
    return recorded_states(scenario_of(name), shield, count) if kind == "calls" else None


def calls(name: str, shield: str, _: int, states: Any) -> Run:
    made = make_shield(shield, scenario_of(name))
    return lambda: [made(*state).control for state in states]


def robot(name: str, _shield: str, _: int, recorded: Any) -> Run:
    s = scenario_of(name)

    def run() -> Any:
        shield = RobotShield(s, 4)
        return [shield(*given).control for given in recorded]

    return run


def steps(name: str, shield: str, worlds: int, _: None) -> Run:
    env = gym.make_vec("RobustSwarm/Custom-v0", worlds, scenario=scenario_of(name), shield=shield)
    actions = np.random.default_rng(0).uniform(-1, 1, (40, *env.action_space.shape))

    def run() -> Any:
        env.reset(seed=0)
        return [env.step(action)[1] for action in actions]

    return run


WORKLOADS = [
    *(("calls", "obstacles", name, 600) for name in ("certified", "minimal", "local")),
    *(("calls", "obstacles", name, 60) for name in ("fixed-topology", "connectivity", "paper")),
    *(("calls", "rooms", name, 300) for name in ("certified", "local")),
    *(("calls", "500", name, 20) for name in ("certified", "minimal", "local")),
    ("robot", "100", "local", 300),
    *(("steps", "obstacles", name, 128) for name in ("certified", "local", "none")),
    ("steps", "obstacles", "certified", 1),
    ("steps", "forest", "certified", 16),
    ("steps", "search", "minimal", 16),
    ("steps", "rooms", "minimal", 4),
    ("steps", "navigate", "local", 16),
]


def serve() -> None:
    run: Run = list
    while request := pickle.load(sys.stdin.buffer):
        verb, *given = request
        if verb == "prepare":
            run = globals()[given[0]](*given[1:])
        began = time.perf_counter()
        answer = record(*given) if verb == "record" else run()
        pickle.dump(time.perf_counter() - began if verb == "time" else answer, sys.stdout.buffer)
        sys.stdout.flush()


def ask(server: Any, *request: Any) -> Any:
    pickle.dump(request, server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout) if request else server.wait()


def start(checkout: Path) -> Callable[..., Any]:
    command, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": "1"}
    return partial(ask, subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment))


def cold_start(checkout: Path, *arguments: str) -> float:
    """Time a command whose cache of compiled code is empty."""
    with tempfile.TemporaryDirectory() as folder:
        own = {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": folder}
        command, began = [sys.executable, "-m", "robust_swarm_env.train"], time.perf_counter()
        subprocess.run(
            [*command, *arguments],
            cwd=folder,
            env=os.environ | own,
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - began


def main(other: Path, words: list[str]) -> None:
    for scenario in ("obstacles", "warehouse") if words == ["cold"] else ():
        old, new = (cold_start(x, "simulate", scenario) for x in (other, Path(__file__).parents[1]))
        print(
            f"cold {scenario:31}{new:.0f} s against {old:.0f} s   time {new / old:.2f}", flush=True
        )
    theirs, ours = start(other), start(Path(__file__).parents[1])
    for workload in WORKLOADS:
        name = " ".join(map(str, workload))
        if not all(word in name for word in words):
            continue
        states = theirs("record", *workload)
        old, new = (np.array(side("prepare", *workload, states)) for side in (theirs, ours))
        ratio = np.median([ours("time") / theirs("time") for _ in range(TURNS)])
        print(f"{name:36}difference {np.abs(new - old).max():.0e}   time {ratio:.2f}", flush=True)
    theirs(), ours()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    serve() if sys.argv[1] == "--serve" else main(Path(sys.argv[1]), sys.argv[2:])
