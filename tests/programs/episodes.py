"""A whole scripted episode of each task, with its infos, states and frames. To pin a new case:

python tests/programs/episodes.py
"""

import json
from pathlib import Path

import numpy as np
from trajectories import digest

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy

FILE = Path(__file__).parents[1] / "fixtures/episodes.json"
CLOSE = {"comm_range": 30.0}
# With no shield, a change in rounding does not grow.
CASES = {
    "course": ("corridor", "nominal", {"attack": "drifting", "message_loss": 0.3}),
    "course-3d": ("forest", "full-speed", {"hostile_motion": "flee", "hostile_after": 1}),
    "spread": ("spread", "nominal", {"attack": "colluding", "max_steps": 60}),
    "none": ("corridor", "ram", {"task": "none", "consensus": "average", "max_steps": 20}),
    # Followers start on their own goals. With no disturbance, rounding would pick their headings.
    "relay": (
        "relay",
        "guided",
        {"hostile_motion": "stop", "hostile_after": 3, "disturbance": 0.1},
    ),
    "search": ("search", "sweep", {"search_time": 3, **CLOSE}),
    "search-v1": ("search-v1", "fan", {"search_time": 3, "observe_witness": True, **CLOSE}),
    "travel": ("rooms", "guided", {}),
    "navigate": ("navigate-v1", "sidestep", {"robots": 6}),
    "escort": ("escort", "surround", {"max_steps": 30}),
    "right-of-way": (
        "warehouse",
        "guided",
        {"max_steps": 40, "task": {"name": "navigate", "right_of_way": True}},
    ),
    "goals": ("warehouse", "guided", {"goals_each": 2, "movers": [], "observed_movers": 1}),
}


def episode(case, **keys):
    """Return the digests of an episode, and its first, middle and last frame."""
    name, script, own = CASES[case]
    env = rse.parallel_env(name, render_mode="rgb_array", **own | keys)
    policy, observations = scripted_policy(script, env), env.reset(seed=3)[0]
    frames, columns = [env.render()], {}
    while env.agents:
        observations, rewards, _, _, infos = env.step(policy(observations))
        row = {"observations": [*observations.values()], "rewards": [*rewards.values()]}
        row |= {"state": env.state()}
        for key in infos["robot_0"].keys() - {"violations"}:
            row[key] = [info[key] for info in infos.values()]
        for key, value in row.items():
            columns.setdefault(key, []).append(digest(value))
        if len(columns["state"]) == 15:
            frames.append(env.render())
    digests = {key: round(digest(values), 6) for key, values in sorted(columns.items())}
    ending = {"steps": len(columns["state"]), "success": infos["robot_0"]["is_success"]}
    return ending | digests, [*frames, env.render()]


def thumbnail(frame):
    """Return the mean brightness of 8 by 8 parts, which another font hardly changes."""
    parts = [np.array_split(band, 8, axis=1) for band in np.array_split(frame[48:560], 8)]
    return [round(float(part.mean()), 1) for band in parts for part in band]


if __name__ == "__main__":
    pinned = json.loads(FILE.read_text()) if FILE.exists() else {}
    for case in [case for case in CASES if case not in pinned]:
        digests, frames = episode(case)
        pinned[case] = [digests, thumbnail(frames[-1])]
    lines = (f"{json.dumps(case)}: {json.dumps(row)}" for case, row in pinned.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
