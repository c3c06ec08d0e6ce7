"""The paper's simulations (Section VI-A) and, simulated, its hardware experiments (VI-B)."""

from pathlib import Path
from typing import Any

from robust_swarm_env.network.graph import strong_robustness
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.train.evaluation.recording import record, save_gif, save_trajectory
from robust_swarm_env.train.reports.figures import plot_episode, save_snapshots
from robust_swarm_env.train.reports.page import Section

EXPERIMENTS = {
    "spread": "Spread out",
    "corridor": "Complex environment 1: the corridor",
    "obstacles": "Complex environment 2: the obstacles",
    "crazyflie-spread": "Crazyflies, in simulation: spreading",
    "crazyflie-gap": "Crazyflies, in simulation: a narrow gap",
    "crazyflie-obstacles": "Crazyflies, in simulation: mixed obstacles",
}
COLUMNS = (
    *("shield", "time", "closest_pair", "clearance"),
    *("least_robustness", "unsafe_steps", "consensus_error"),
)
_SHIELDS = ("paper", "certified")
_PUBLISHED = (
    "The paper's controller runs from the published start, with unbounded control. The certified "
    "shield runs within the actuator's limits, from that start eased apart to be safe. Both get "
    "the paper's nominal control. The limits are 0.3 m between robots and 0.1 m to an obstacle."
)
_HARDWARE = (
    "This is a simulation, and no drone flew. The paper gives the swarm (8 robots, 4 leaders, one "
    "malicious follower, R = 2.5 m, r = 3) but no layout and no gains, so those are ours. Both "
    "controllers run within the actuator's limits."
)


def run(folder: Path, name: str) -> list[dict[str, Any]]:
    """Run one experiment behind both shields, save its pictures, and return a row for each."""
    published = load_scenario(f"paper/{name}")
    bounded = load_scenario(published, ease_start=True, saturate=True)
    rows, panels = [], []
    for shield, s in zip(_SHIELDS, (published, bounded), strict=True):
        recording = record("nominal", s, shield)
        panels.append((shield, recording))
        plot_episode(folder / f"{name}-{shield}.png", recording, f"{name}, {shield}")
        save_trajectory(folder / f"{name}-{shield}.csv", recording)
        least = min(strong_robustness(p, s.leaders, s.comm_range) for p in recording.positions)
        row = {"experiment": name, "shield": shield, "least_robustness": least}
        rows.append(row | recording.outcome())
    if published.obstacles:
        save_snapshots(folder / f"{name}-snapshots.png", panels[0][1], "paper")
    save_gif(folder / f"{name}.gif", panels)
    return rows


def sections(folder: Path, rows: list[dict[str, Any]]) -> list[Section]:
    """Return a section for each experiment."""
    found = []
    for name, title in EXPERIMENTS.items():
        files = [f"{name}-{kind}.png" for kind in (*_SHIELDS, "snapshots")] + [f"{name}.gif"]
        pictures = [folder / file for file in files if (folder / file).exists()]
        note = _HARDWARE if name.startswith("crazyflie") else _PUBLISHED
        own = [row for row in rows if row["experiment"] == name]
        found.append(Section(title, [note], own, COLUMNS, pictures))
    return found
