"""The paper's hardware experiments (Section VI-B), flown by RotorPy's simulated Crazyflies."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.train.evaluation.recording import record, save_gif
from robust_swarm_env.train.jobs import Job
from robust_swarm_env.train.reports.page import Section
from robust_swarm_env.train.robots.config import make_robot_config

EXPERIMENTS = ("crazyflie-spread", "crazyflie-gap", "crazyflie-obstacles")
TITLE = "Crazyflies in RotorPy: a simulation"
COLUMNS = (
    *("experiment", "shield", "time", "closest_pair", "clearance"),
    *("unsafe_steps", "largest_error", "lagging"),
)
_TRACKING_ERROR = 0.12
_LIMITS = {"max_speed": 1.0, "max_acceleration": 2.5}
_NOTE = (
    "No hardware was flown. Each drone follows its setpoints with 20 ms of delay and 5 mm of "
    "noise, and is judged on its true position. Both shields are limited to 1 m/s and 2.5 m/s² "
    f"an axis. The certified one has a tracking_error of {_TRACKING_ERROR} m; the paper's has "
    "none. A step also counts as unsafe if the command was beyond its bound, and had to be clipped."
)


def jobs(folder: Path) -> list[Job]:
    """Return a job for each experiment; none without RotorPy."""
    installed = all(map(find_spec, ("rotorpy", "roma", "torchdiffeq")))
    return [partial(run, folder, name) for name in EXPERIMENTS if installed]


def run(folder: Path, name: str) -> list[dict[str, Any]]:
    """Fly one experiment behind both shields, save its video, and return a row for each."""
    plain = load_scenario(f"paper/{name}", **_LIMITS)
    rig = make_robot_config("crazyflie", 0.005, 0.02)
    tightened = load_scenario(plain, tracking_error=_TRACKING_ERROR, ease_start=True)
    flown = {"paper": plain, "certified": tightened}
    recordings = {shield: record("nominal", s, shield, rig=rig) for shield, s in flown.items()}
    save_gif(
        folder / f"{name}-rotorpy.gif", [(f"{k}, simulated", r) for k, r in recordings.items()]
    )
    return [{"experiment": name, "shield": k, **r.outcome()} for k, r in recordings.items()]


def section(folder: Path, rows: list[dict[str, Any]]) -> Section:
    if not rows:
        return Section(TITLE, ["Install the extra named 'robots' to simulate these flights."])
    videos = [folder / f"{row['experiment']}-rotorpy.gif" for row in rows[::2]]
    return Section(TITLE, [_NOTE], rows, COLUMNS, videos)
