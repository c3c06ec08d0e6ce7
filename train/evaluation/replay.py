"""Judge and draw the logs of a real flight, as far as they show it."""

import copy
import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.drivers.log_reading import Logged
from robust_swarm_env.scenario.columns import RADIUS
from robust_swarm_env.scenario.components import class_of
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import obstacle_table, solid_rows
from robust_swarm_env.simulation.monitor import KINDS, Monitor
from robust_swarm_env.simulation.step import Step
from robust_swarm_env.tasks.base import Task, make_task
from robust_swarm_env.world.layouts import random_layout
from robust_swarm_env.world.neighbors import pair_distances
from robust_swarm_env.world.obstacle_index import clearances
from robust_swarm_env.world.state import World

from .recording import Recording

_TICK = 0.02
# Two positions more than this many seconds apart say nothing of the path between them.
_LONGEST_GAP = 0.3
# A setpoint that is faster than this, in m/s, moves.
_STILL = 0.01
_ROBUSTNESS, _COLLISION, _OBSTACLE, _CONTROL = range(len(KINDS))


def replay(logged: Logged) -> tuple[Recording, dict[str, Any]]:
    """Judge the measured paths while a pilot steered, along straight lines between their points."""
    robots = [i for i in sorted(logged.commanded) if logged.commanded[i] and logged.measured.get(i)]
    if not robots:
        reasons = [*logged.flaws, "no robot was both measured and commanded"]
        return Recording([], []), _result(logged, [], np.zeros((0, len(KINDS)), bool), reasons)
    measured, commanded = (
        [np.array(sorted(rows[i])) for i in robots] for rows in (logged.measured, logged.commanded)
    )
    begin = min(x[0, 0] for x in commanded)
    end = max(x[-1, 0] for x in commanded)
    if end - begin > 24 * 3600:
        raise ValueError("these logs span more than a day, so they are not of one flight")
    s = _scenario_of(logged.scenario, robots)
    ticks = np.unique(np.concatenate([_ticks_near(rows[:, 0] - begin) for rows in measured]))
    ticks = np.union1d(ticks[(ticks >= 0) & (ticks <= (end - begin) / _TICK + 1)], [0, 1])
    times = begin + _TICK * ticks
    table = _obstacles(s)
    paths = np.stack([_at(rows, times)[:, : s.dimensions] for rows in measured], axis=1)
    seen = np.stack([_is_known(rows[:, 0], times) for rows in measured], axis=1)
    # A tick is judged from its start to its end.
    known = seen[:-1] & seen[1:] & (np.diff(ticks) == 1)[:, None]
    found = _violations(s, paths, known, table)

    first, last = _flight_span(logged, commanded)
    wanted = np.arange(*np.searchsorted(times[:-1], [first - _TICK / 2, last]))
    count = max(len(wanted), math.floor((last - first) / _TICK), 1)
    unseen = count - known[wanted].sum(axis=0)
    reasons = logged.flaws + _blind_spots(logged.scenario, robots, _TICK * unseen)
    skews = [logged.skew.get(i, 0.0) for i in robots]
    if math.inf in skews or (any(skews) and not found.any()):
        reasons += _timing_doubts(s, paths, known, table, skews)

    placed = np.where(seen[..., None], paths, np.nan)
    room = clearances(paths[seen], table, solid_rows(s))
    is_whole = len(robots) == logged.scenario.robots
    return _recording(s, paths, ticks, found, table), _result(
        logged,
        robots,
        np.asarray(found.any(axis=1)),
        reasons,
        coverage=is_whole * float(known[wanted].all(axis=1).sum()) / count,
        duration=float(end - begin),
        closest_pair=_least([np.fmin.reduce(pair_distances(p), axis=None) for p in placed]),
        clearance=_least(room),
        needed_tracking_error=_largest_error(measured, commanded, s.dimensions),
    )


def _result(
    logged: Logged, robots: list[int], broken: Bools, reasons: list[str], **found: Any
) -> dict[str, Any]:
    """A violation that was seen stands. To be safe, a flight must have been seen whole."""
    verdict = "unsafe" if broken.any() else "unknown" if reasons else "safe"
    return {
        "robots": robots,
        "duration": 0.0,
        "verdict": verdict,
        "unsafe": None if verdict == "unknown" else verdict == "unsafe",
        "coverage": 0.0,
        "doubts": reasons,
        **{f"{kind}_seconds": _TICK * int(broken[:, k].sum()) for k, kind in enumerate(KINDS[:3])},
        "closest_pair": None,
        "clearance": None,
        "tracking_error": logged.scenario.tracking_error,
        "needed_tracking_error": None,
        "statuses": dict(Counter(logged.statuses)),
    } | found


def _scenario_of(s: Scenario, robots: list[int]) -> Scenario:
    """Keep what the judge needs. Without all robots' logs, the graph cannot be judged."""
    keys: dict[str, Any] = {"dt": _TICK, "attack": "random", "leader_goals": ()}
    keys |= {"goals_each": 1, "observe_route": False, "observe_dice": False}
    # A log imports nothing, and does not hold what a task drew at its reset.
    task = class_of(s.task, "task", imports=False)
    keys |= {} if task and task.reset is Task.reset else {"task": "none"}
    if len(robots) < s.robots:
        keys |= {"robots": len(robots), "leaders": len(robots), "robustness": 1, "malicious": ()}
        keys |= {"radii": tuple(s.radii[i] for i in robots if s.radii)}
    return s.model_copy(update=keys)


def _obstacles(s: Scenario) -> Floats:
    fixed = obstacle_table(s)
    return random_layout(s, fixed, s.layout_seed or 0) if s.draws_layout else fixed


def _ticks_near(times: Floats) -> Floats:
    reach = math.ceil(_LONGEST_GAP / _TICK) + 1
    return np.unique(np.unique(np.rint(times / _TICK))[:, None] + np.arange(-reach, reach + 1))


def _at(rows: Floats, times: Floats) -> Floats:
    return np.stack([np.interp(times, rows[:, 0], column) for column in rows.T[1:]], axis=1)


def _is_known(logged: Floats, times: Floats) -> Bools:
    """Return which times lie in a short gap between logged ones, or just beyond the ends."""
    edges = np.r_[logged[0] - _LONGEST_GAP / 2, logged, logged[-1] + _LONGEST_GAP / 2]
    is_short = np.r_[False, np.diff(edges) <= _LONGEST_GAP + 1e-6, False]
    return np.asarray(is_short[np.searchsorted(edges, times)])


def _flight_span(logged: Logged, commanded: list[Floats]) -> tuple[float, float]:
    """Nodes start and stop one by one. That is no part of the flight, while all others stand."""
    begins = [x[0, 0] for x in commanded]
    ends = [x[-1, 0] for x in commanded]
    if logged.joined is None or logged.flaws or max(begins) >= min(ends):
        return min(begins), max(ends)
    moving: list[float] = []
    for rows in commanded:
        steps = np.diff(rows, axis=0)
        moving += rows[1:][np.linalg.norm(steps[:, 1:], axis=1) > _STILL * steps[:, 0], 0].tolist()
    return min([max(begins), logged.joined, *moving]), max([min(ends), *moving])


def _blind_spots(s: Scenario, robots: list[int], unseen: Floats) -> list[str]:
    reasons = []
    if len(robots) < s.robots:
        reasons.append(f"links are not judged: {len(robots)} of {s.robots} robots are logged")
    if unseen.any():
        more = f", and {(unseen > 0).sum() - 1} more for a time" * int((unseen > 0).sum() > 1)
        reasons.append(
            f"robot {robots[unseen.argmax()]} is unmeasured for {unseen.max():.2f} s{more}"
        )
    return reasons


def _timing_doubts(
    s: Scenario, paths: Floats, known: Bools, table: Floats, skews: list[float]
) -> list[str]:
    """Judge again, with room for as far as each robot moves within its clock's uncertainty."""
    room = 0.0
    for i, skew in enumerate(skews):
        ticks = math.ceil(min(skew / _TICK, len(paths)))
        high, low = (
            f(paths[:, i], ticks + 1, axis=0) for f in (maximum_filter1d, minimum_filter1d)
        )
        if ticks == len(paths):
            high, low = high.max(axis=0)[None], low.min(axis=0)[None]
        share = min(skew / _TICK, 1.0)
        room = max(room, share * float(np.linalg.norm(high - low, axis=1).max()))
    keys = {"robot_distance": s.robot_distance + 2 * room, "radii": [r + room for r in s.radii]}
    keys |= {"comm_range": max(s.comm_range - 2 * room, 1e-9)}
    keys |= {"downwash": s.downwash and s.downwash + 2 * room}
    wider = table.copy()
    wider[:, RADIUS] += room
    if not _violations(s.model_copy(update=keys), paths, known, wider)[..., :_OBSTACLE].any():
        return []
    if math.inf in skews:
        return ["no beacons tie the logs' clocks together; if they agree, add --same-clock"]
    return [f"the logs' clocks agree only within {max(skews):.3f} s, too little to be sure"]


def _violations(s: Scenario, paths: Floats, known: Bools, table: Floats) -> Bools:
    """Return what each robot broke in each tick, among those whose paths are known."""
    p = paths[:-1].copy()
    v = np.diff(paths, axis=0) / _TICK * known[..., None]
    # The others are put far away, each on its own.
    p[..., 0] += ~known * 1e6 * (1 + np.arange(s.robots))
    obstacles = np.broadcast_to(table, (len(p), *table.shape))
    still = np.zeros(p.shape)
    found = Monitor(s).judge(p, v, still, still, obstacles) & known[..., None]
    found[..., _ROBUSTNESS] &= known.all(axis=1, keepdims=True)
    # A real robot's speed is its own controller's business.
    found[..., _CONTROL] = False
    return found


def _least(values: Any) -> float | None:
    least = float(np.fmin.reduce(values, initial=np.inf))
    return least if least < np.inf else None


def _largest_error(measured: list[Floats], commanded: list[Floats], d: int) -> float | None:
    errors: list[float] = []
    for rows, wanted in zip(measured, commanded, strict=True):
        times = rows[:, 0]
        is_steered = (times >= wanted[0, 0]) & (times <= wanted[-1, 0])
        is_steered &= _is_known(wanted[:, 0], times) | np.isin(times, wanted[:, 0])
        offsets = (rows[:, 1:] - _at(wanted, times))[is_steered, :d]
        errors += np.linalg.norm(offsets, axis=1).tolist()
    return max(errors, default=None)


def _recording(s: Scenario, paths: Floats, ticks: Floats, found: Bools, table: Floats) -> Recording:
    world = World(s, 1)
    still = 0 * paths[:1]
    world.task = make_task(s)
    world.lay_out(0, table)
    world.values[:] = world.messages[:] = 0.5
    worlds = []
    no = np.zeros(1, bool)
    zero = np.zeros((1, s.robots))
    for points, tick in zip(paths, ticks, strict=True):
        worlds.append(copy.copy(world))
        worlds[-1].positions = points[None]
        worlds[-1].steps = np.array([tick], np.int64)
    rest = (no, no, no, still, still, zero, zero[:, 0], ~no, None)
    return Recording(worlds, [Step(zero, broken[None], *rest) for broken in found])
