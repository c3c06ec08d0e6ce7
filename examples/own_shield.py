"""A shield of your own, a potential field, compared with ``minimal``. It guarantees nothing."""

import numpy as np

from robust_swarm_env import Scenario
from robust_swarm_env.filters import Shield, obstacle_offsets
from robust_swarm_env.tasks import Floats
from robust_swarm_env.train import evaluate


class PotentialField(Shield):
    def __init__(self, scenario: Scenario, reach: float = 0.6, strength: float = 2.0) -> None:
        super().__init__(scenario)
        self.reach = reach
        self.strength = strength

    def push(self, offsets: Floats, gaps: Floats) -> Floats:
        """Sum the pushes away from everything that is within reach."""
        lengths = np.linalg.norm(offsets, axis=-1, keepdims=True)
        nearness = np.maximum(1 - gaps / self.reach, 0)[..., None]
        return (nearness * offsets / np.maximum(lengths, 1e-9)).sum(axis=-2)

    def filter(self, p: Floats, v: Floats, desired: Floats, obstacles: Floats, _: Floats) -> Floats:
        apart = p[:, :, None] - p[:, None]
        pushes = self.push(apart, np.linalg.norm(apart, axis=-1) - self.scenario.robot_distance)
        for world in range(len(p)):
            pushes[world] += self.push(*obstacle_offsets(p[world], obstacles[world]))
        top = self.scenario.max_control
        return np.clip(desired + self.strength * top * pushes, -top, top)


if __name__ == "__main__":
    for name, shield in {"potential field": PotentialField, "minimal": "minimal"}.items():
        summary = evaluate("full-speed", "obstacles", shield=shield, episodes=20, workers=1).summary
        print(f"{name}: success {summary['success']:.0%}, unsafe {summary['unsafe']:.0%}")
