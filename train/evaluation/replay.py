"""Judge and draw the logs of a real flight."""

from collections import Counter
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.drivers.log_reading import Logged
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.simulation.monitor import KINDS, Monitor
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.world.layouts import random_layout
from robust_swarm_env.world.state import World

from .recording import Recording, snapshot

_TICK = 0.02


def replay(logged: Logged) -> tuple[Recording, dict[str, Any]]:
    """Judge the measured paths while a pilot steered, along straight lines between their points."""
    robots = sorted(logged.measured.keys() & logged.commanded.keys())
    if not robots:
        raise ValueError("the log holds no flight: no robot was both measured and commanded")
    measured, commanded = (
        [np.array(sorted(rows[i])) for i in robots] for rows in (logged.measured, logged.commanded)
    )
    begin, end = min(x[0, 0] for x in commanded), max(x[-1, 0] for x in commanded)
    if end - begin > 24 * 3600:
        raise ValueError("these logs span more than a day, so they are not of one flight")
    s = _scenario_of(logged.scenario, robots)
    times, d = np.arange(begin, end + 2 * _TICK, _TICK), s.dimensions
    paths = np.stack([_at(rows, times)[:, :d] for rows in measured], axis=1)
    recording = _judged(s, paths)

    # Both are logged at one instant. Where a position was missing, no error is known.
    errors = [
        np.linalg.norm((rows[:, 1:] - _at(wanted, rows[:, 0]))[:, :d], axis=1)[
            np.isin(rows[:, 0], wanted[:, 0])
        ].max(initial=0.0)
        for rows, wanted in zip(measured, commanded, strict=True)
    ]
    broken = np.array([step.violations[0].any(axis=0) for step in recording.steps])
    outcome, statuses = recording.outcome(), Counter(logged.statuses)
    return recording, {
        "robots": robots,
        "duration": float(end - begin),
        "unsafe": bool(broken.any()),
        **{f"{kind}_seconds": _TICK * int(broken[:, k].sum()) for k, kind in enumerate(KINDS[:3])},
        "closest_pair": outcome["closest_pair"],
        "clearance": outcome["clearance"],
        "tracking_error": logged.scenario.tracking_error,
        "needed_tracking_error": float(max(errors)),
        "statuses": dict(statuses),
    }


def _scenario_of(s: Scenario, robots: list[int]) -> Scenario:
    """Keep what the judge needs. Without all robots' logs, the graph cannot be judged."""
    keys: dict[str, Any] = {"task": "course" if s.task == "course" else "none", "attack": "random"}
    keys |= {"goals": [], "leader_goals": [], "goals_each": 1, "observe_route": False}
    if len(robots) < s.robots:
        keys |= {"robots": len(robots), "leaders": len(robots), "robustness": 1, "max_malicious": 0}
        keys |= {"malicious": [], "radii": [s.radii[i] for i in robots if s.radii]}
    return load_scenario(s, **keys).model_copy(update={"dt": _TICK})


def _at(rows: Floats, times: Floats) -> Floats:
    return np.stack([np.interp(times, rows[:, 0], column) for column in rows.T[1:]], axis=1)


def _judged(s: Scenario, paths: Floats) -> Recording:
    world, monitor, still = World(s, 1), Monitor(s), 0 * paths[:1]
    if s.draws_layout:
        world._lay_out(0, random_layout(s, obstacle_table(s), s.layout_seed or 0))
    world.values[:] = world.messages[:] = 0.5
    worlds, steps, no, zero = [], [], np.zeros(1, bool), np.zeros((1, s.robots))
    for k in range(len(paths)):
        world.positions, world.steps = paths[k : k + 1], np.array([k])
        worlds.append(snapshot(world))
        if k + 1 < len(paths):
            velocity = (paths[k + 1 : k + 2] - world.positions) / _TICK
            found = monitor.judge(world.positions, velocity, still, still, world.obstacles)
            # A real robot's speed is its own controller's business.
            found[..., KINDS.index("control")] = False
            steps.append(Step(zero, found, no, no, no, still, still, zero, zero[:, 0], ~no, None))
    return Recording(worlds, steps)
