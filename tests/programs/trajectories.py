"""Seeded trajectories of every id under every shield. To pin a new id or shield:

python tests/programs/trajectories.py
"""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import robust_swarm_env  # noqa: F401

FILE = Path(__file__).parents[1] / "fixtures/trajectories.json"
SHIELDS = ("certified", "minimal", "paper", "fixed-topology", "connectivity", "none", "local")
SHIELDS += ("radio",)
CUSTOM = {
    "single": {"scenario": "obstacles", "dynamics": "single_integrator"},
    "disturbed": {"scenario": "forest", "disturbance": 0.3, "hostile_motion": "ram"},
    "crowd": {"scenario": "random", "robots": 60, "observe_witness": True},
}


def cases():
    ids = [name for name in gym.registry if name.startswith("RobustSwarm/")]
    names = [name for name in ids if "Custom" not in name]
    names += [f"RobustSwarm/Custom-v0 {variant}" for variant in CUSTOM]
    return [f"{name} {shield}" for name in names for shield in SHIELDS]


def digest(values):
    flat = np.ravel(values).astype(float)
    return float(flat @ np.cos(np.arange(len(flat))))


def trajectory(case):
    """Return the statuses' initials, and digests of 30 steps with a reset after the 20th."""
    env_id, *variant, shield = case.split()
    env = gym.make(env_id, shield=shield, **(CUSTOM[variant[0]] if variant else {}))
    env.reset(seed=0)
    core, rng, statuses, rows = env.unwrapped, np.random.default_rng(0), "", []
    held = rng.uniform(-1, 1, core.positions.shape)
    held[:, 1] += 0.5
    for step in range(30):
        if step == 20:
            env.reset()
        action = held + rng.uniform(-0.3, 0.3, held.shape)
        observation, reward, _, _, info = env.step(action.ravel())
        statuses += info["status"][0]
        state = (core.positions, core.velocities, core.values, observation)
        rows.append([*map(digest, state), reward])
    return [statuses, *(round(digest(column), 7) for column in np.transpose(rows))]


if __name__ == "__main__":
    pinned = json.loads(FILE.read_text()) if FILE.exists() else {}
    for case in cases():
        try:
            pinned[case] = pinned.get(case) or trajectory(case)
        except ValueError as error:
            print(f"{case} is refused: {error}")
    lines = (f"{json.dumps(case)}: {json.dumps(row)}" for case, row in pinned.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
