"""Every shield against every stress policy."""

from functools import partial
from typing import Any

from robust_swarm_env.agents.scripted import STRESS
from robust_swarm_env.filters.factory import SHIELDS
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.train.evaluation.episodes import run_episodes, summarize
from robust_swarm_env.train.jobs import Job
from robust_swarm_env.train.reports.page import Section

COLUMNS = ("shield", "policy", "unsafe", *KINDS, "intervention")


def jobs(episodes: int) -> list[Job]:
    """Return a job for each shield and policy."""
    return [partial(run, shield, policy, episodes) for shield in SHIELDS for policy in STRESS]


def run(shield: str, policy: str, episodes: int) -> list[dict[str, Any]]:
    """Measure one row."""
    scenario = load_scenario("obstacles", task="none", dt=0.025, max_steps=400)
    summary = summarize(run_episodes(policy, scenario, shield, range(episodes)))
    return [{"shield": shield, "policy": policy} | {key: summary[key] for key in COLUMNS[2:]}]


def section(rows: list[dict[str, Any]], episodes: int) -> Section:
    note = (
        f"Shares of {episodes} episodes of 10 s among the obstacles of Env. 2, at the paper's step "
        "of 0.025 s and within the actuator's limits. A control violation is a command beyond "
        "those limits. The intervention is the mean size of a robot's correction, in action units."
    )
    return Section("Every shield against every stress policy", [note], rows, COLUMNS)
