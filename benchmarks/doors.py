"""``doorway`` and ``warehouse``: the shipped policies beside ORCA and the scripts.

All follow the same routes, within the same limits, and all but one row behind the local shield.
"""

import numpy as np
from common import Row
from crowds import Orca

import robust_swarm_env as rse
from robust_swarm_env.agents.policies import BatchPolicy, batch_policy
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.train.evaluation.episodes import evaluation_seeds, play

EPISODES = {"doorway": 100, "warehouse": 10}
# A jam takes minutes to build up.
MINUTES = 10


def measure(name: str, policy: str, shield: str) -> Row:
    s, count = rse.load_scenario(name), EPISODES[name]
    minute, reached = round(60 / s.dt), [np.zeros(count)]
    s = rse.load_scenario(s, max_steps=MINUTES * minute) if s.goals_each > 1 else s
    simulator = shielded_simulator(s, count, shield)
    simulator.reset(evaluation_seeds(0, count))
    player = BatchPolicy(Orca()) if policy == "ORCA" else batch_policy(policy, s)
    unsafe, times = np.zeros(count, bool), np.full(count, np.nan)
    for step, live in play(simulator, player):
        unsafe |= step.violations[..., :3].any(axis=(1, 2)) & live
        times = np.where(step.success & live, simulator.world.time, times)
        if s.goals_each > 1 and simulator.world.steps[0] % minute == 0:
            reached.append(step.metrics["goals_an_hour"] * len(reached) / 60)
    row = {"scenario": name, "what": policy, "shield": shield, "unsafe": f"{unsafe.mean():.0%}"}
    if s.goals_each > 1:
        rates = np.diff(reached, axis=0)
        return row | {"goals_an_hour": 60 * rates.mean(), "worst_minute": rates.min()}
    done = np.isfinite(times)
    return row | {
        "finished": f"{done.mean():.0%}",
        "time_s": times[done].mean() if done.any() else "",
    }


def run() -> list[Row]:
    rows = [
        ("ORCA", "none"),
        *((x, "local") for x in ("ORCA", "guided", "give-way", "pretrained")),
    ]
    return [measure(name, *row) for name in EPISODES for row in rows]
