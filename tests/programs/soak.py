"""Run each guaranteed shield over random scenarios with every feature, judged by the monitor.

python tests/programs/soak.py [world-steps [shield ...]]
"""

import re
import sys
import warnings
from collections import Counter
from itertools import count, takewhile
from pathlib import Path

import numpy as np
import stress

import robust_swarm_env as rse
from robust_swarm_env.agents.scripted import SCRIPTS
from robust_swarm_env.filters import Status, make_shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.scenario.maps import Map

SHIELDS = ("certified", "minimal", "fixed-topology", "local", "radio")
ON_BOARD = ("local", "radio")
POLICIES = (*stress.POLICIES, "sidestep")
REFUSALS = "start|no route|the paper's barrier needs|comm_range"


def random_map(rng):
    x, y = np.mgrid[:120, :120] / 14
    waves = sum(np.sin(x * rng.normal() + y * rng.normal() + rng.uniform(0, 7)) for _ in range(3))
    return Map(waves > -1.2, 0.07, (-4.0, -4.0, rng.uniform(-0.2, 0.2)), Path("waves.yaml"))


def scenario(seed, shield):
    rng = np.random.default_rng([seed, 3])
    if seed % 5 == 4:
        return stress.furnished_scenario(seed, *(x for x in stress.FEATURES if rng.random() < 0.6))
    if shield in ON_BOARD:
        s = stress.local_scenario(seed, rng.choice(stress.LOCAL_CASES))
    else:
        s = (stress.random_scenario if seed % 3 else stress.walled_scenario)(seed)
    keys = {"task": rng.choice(["none", "course", "spread", "search", "navigate"])}
    keys["line_of_sight"] = rng.random() < 0.15
    features = [
        {"tracking_error": 0.03},
        {"message_loss": 0.3},
        {"random_obstacles": 3, "random_boxes": 3, "obstacle_region": [[-4, -4], [4, 4]]},
        {"map": random_map(rng), "start_region": [], "walls": [], "obstacles": []},
        {"random_rooms": 3, "task": "travel", "start_region": [], "walls": [], "obstacles": []},
    ]
    if shield not in ON_BOARD:
        features.append({"disturbance": 0.05 * s.max_control, "disturbance_kind": "scatter"})
        features.append({"malicious": [0], "max_malicious": 1, "hostile_motion": "flee"})
    for feature in features:
        if rng.random() < 0.15 and not ("map" in keys and "random_rooms" in feature):
            keys |= feature
    return rse.load_scenario(s, **keys)


def soak(shield, world_steps, worlds=64):
    totals = Counter()
    for seed in takewhile(lambda _: totals["world-steps"] < world_steps, count()):
        try:
            s = scenario(seed, shield)
            made = make_shield(shield, s, rounds=seed % 3) if shield == "local" else shield
            simulator = shielded_simulator(s, worlds, made)
            simulator.reset(range(seed * worlds, (seed + 1) * worlds))
        except ValueError as error:
            # Only a draw that leaves no start, or a limit that the docs state, may be refused.
            if not re.search(REFUSALS, str(error)):
                raise
            totals["refused scenarios"] += 1
            continue
        totals["scenarios"] += 1
        statuses = np.zeros(len(Status), int)
        for _ in range(2 * s.max_steps):
            step = simulator.step(SCRIPTS[POLICIES[seed % len(POLICIES)]](simulator.world))
            totals["violations"] += int(step.violations.any(axis=(1, 2)).sum())
            totals["moving"] += int(
                (np.abs(simulator.world.velocities).max(axis=(1, 2)) > 0.1).sum()
            )
            statuses += np.bincount(step.filtered.status, minlength=len(Status))
        totals.update(dict(zip(map(str, Status), statuses.tolist(), strict=True)))
        totals["world-steps"] += 2 * s.max_steps * worlds
    return totals


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or SHIELDS:
        print(name, dict(soak(name, float(sys.argv[1]) if sys.argv[1:] else 1e7)), flush=True)
