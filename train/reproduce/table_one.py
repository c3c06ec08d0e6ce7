"""The paper's Table I: the time to cross each environment, with single integrators."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.agents.scripted import nominal
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.train.evaluation.episodes import play
from robust_swarm_env.train.jobs import Job
from robust_swarm_env.train.reports.page import Section
from robust_swarm_env.world.neighbors import pair_distances
from robust_swarm_env.world.obstacles import obstacle_offsets

ENVIRONMENTS = ("corridor", "obstacles")
COLUMNS = (
    *("environment", "controller", "gains", "paper_time", "paper_failed"),
    *("time", "failed", "runs", "closest_pair", "clearance", "unsafe_runs"),
)


@dataclass(frozen=True)
class Controller:
    """A row of the table. The paper's figures are for Env. 1 and Env. 2."""

    shield: str
    paper_times: tuple[float | None, ...] = (None, None)
    paper_failed: tuple[int | None, ...] = (None, None)
    paper_gain: bool = True
    leaders_only: bool = False
    draws_topology: bool = False
    # It takes its gains from the scenario, and starts where the paper's robots do.
    is_published: bool = False


CONTROLLERS = {
    "Baseline 1, leaders driven": Controller(
        "fixed-topology", (47.65, 45.57), (36, 18), leaders_only=True, draws_topology=True
    ),
    "Baseline 1, all driven": Controller("fixed-topology", draws_topology=True),
    "Baseline 2": Controller("connectivity", (13.46, 12.42)),
    "paper": Controller("paper", (11.72, 11.82), is_published=True),
    "certified, paper's gain": Controller("certified"),
    "certified": Controller("certified", paper_gain=False),
    "minimal": Controller("minimal", paper_gain=False),
}
_NOTES = (
    "Each robot wants 1 m/s toward the goal, and a run fails at 50 s. Times are means over the "
    "successes. The paper's row starts as published; the others start eased apart, since they "
    "refuse a start that breaks the 0.3 m limit.",
    "In the authors' runs of Baseline 1 only the leaders have a desired velocity, so 4 robots "
    "tow 11. With every robot driven, as in the other rows, its deficit disappears. Our baselines "
    "use the rows of the certified shield, which are linear in the distance where the authors' "
    "are quadratic, and other random graphs; so their figures differ from the paper's.",
    "Part of the certified shield's lead is its higher collision gain: compare its two rows. "
    "The minimal shield has no row that pulls a straggler free, and can leave one behind a disc.",
)


def jobs(topologies: int) -> list[Job]:
    """Return a job for each row."""
    return [partial(run, env, name, topologies) for env in ENVIRONMENTS for name in CONTROLLERS]


def run(environment: str, name: str, topologies: int) -> list[dict[str, Any]]:
    """Measure one row."""
    c = CONTROLLERS[name]
    column = ENVIRONMENTS.index(environment)
    s = load_scenario(f"paper/table-{environment}", ease_start=not c.is_published)
    gain = s.composition.collision_gain if c.paper_gain else 5.0
    shield = make_shield(c.shield, s, gain=None if c.is_published else gain)
    runs = topologies if c.draws_topology else 1
    simulator = shielded_simulator(s, runs, shield)
    simulator.reset(range(runs))
    world = simulator.world
    times = []
    unsafe = np.zeros(runs, dtype=bool)
    closest = pair_distances(world.positions).min()
    clearance = np.inf
    for step, live in play(simulator, BatchPolicy(partial(_desired, c.leaders_only))):
        times += world.time[live & step.success].tolist()
        unsafe |= live & step.violations.any(axis=(1, 2))
        p = world.positions[live]
        closest = min(closest, pair_distances(p).min())
        clearance = min(clearance, obstacle_offsets(p.reshape(-1, 2), world.obstacles[0])[1].min())
    row = {
        "environment": environment,
        "controller": name,
        "gains": _gains(c.shield, s, gain),
        "paper_time": c.paper_times[column],
        "paper_failed": c.paper_failed[column],
        "time": float(np.mean(times)) if times else None,
        "failed": runs - len(times),
        "runs": runs,
        "closest_pair": float(closest),
        "clearance": float(clearance),
        "unsafe_runs": int(unsafe.sum()),
    }
    return [row]


def section(rows: list[dict[str, Any]]) -> Section:
    return Section("Table I", _NOTES, rows, COLUMNS)


def _desired(leaders_only: bool, simulator: Simulator) -> Floats:
    actions = nominal(simulator.world)
    return actions * simulator.world.is_leader[:, None] if leaders_only else actions


def _gains(shield: str, s: Scenario, gain: float) -> str:
    own = {
        "fixed-topology": "links 0.5",
        "connectivity": f"λ₂ {s.composition.connectivity_gain:g}",
        "paper": f"composed {s.composition.alpha:g}",
        "certified": f"links {gain:g}, h 2",
        "minimal": f"links {gain:g}",
    }
    return f"collision {gain:g}, {own[shield]}"
