"""What the benchmarks share: recorded states, and timers."""

import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldWrapper

Row = dict[str, Any]


def open_field(robots: int, **keys: Any) -> rse.Scenario:
    """Return an open field that starts at one robot a square metre."""
    half = robots**0.5 / 2
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "open.toml"
        file.write_text("leaders = 4")
        return rse.load_scenario(
            file, robots=robots, start_region=[[-half] * 2, [half] * 2], **keys
        )


def recorded_states(scenario: rse.Scenario, shield: str, count: int) -> list[tuple[Any, Any, Any]]:
    """Return (positions, velocities, desired) along episodes that drift noisily up the course."""
    env, rng = ShieldWrapper(rse.parallel_env(scenario), shield), np.random.default_rng(0)
    core: Any = env.unwrapped
    states = []
    for step in range(count):
        if not env.agents:
            env.reset(seed=step)
        actions = (rng.uniform(-1, 1, core.positions.shape) + np.array([0, 0.3])).clip(-1, 1)
        states.append((core.positions, core.velocities, actions * scenario.max_acceleration))
        env.step(dict(zip(env.agents, actions, strict=True)))
    return states


def _call_times(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Any:
    """Return the time of each call in microseconds, after a few calls to warm up."""
    for arguments in calls[:2]:
        function(*arguments)
    times = []
    for arguments in calls:
        began = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - began)
    return 1e6 * np.array(times)


def in_turns(contenders: Sequence[tuple[Callable[..., Any], Sequence[Any]]]) -> list[Any]:
    """Time each function on its calls, in ten turns, so that a slow spell hits all alike."""
    turns = [
        [
            _call_times(f, calls[k * len(calls) // 10 : (k + 1) * len(calls) // 10])
            for f, calls in contenders
        ]
        for k in range(10)
    ]
    return [np.concatenate(times) for times in zip(*turns, strict=True)]


def latency(times: Any) -> Row:
    """Summarise call times."""
    return {"median_us": np.median(times), "p99_us": np.percentile(times, 99)}


def rate(step: Callable[[], Any], least_steps: int, seconds: float = 3.0) -> float:
    """Return the calls of ``step`` a second, over at least that many calls and seconds."""
    step()
    began, steps = time.perf_counter(), 0
    while steps < least_steps or time.perf_counter() - began < seconds:
        step()
        steps += 1
    return steps / (time.perf_counter() - began)
