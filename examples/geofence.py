"""A barrier of your own: keep every robot within a radius of the origin."""

from dataclasses import dataclass

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate


@dataclass
class Geofence(rse.Barrier):
    radius: float = 2.5

    def evaluate(self, world: rse.World, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a value for each robot of each world, safe where >= 0, and its gradient."""
        values = (self.radius**2 - (points**2).sum(axis=2)) / (2 * self.radius)
        return values, -points / self.radius


scenario = rse.load_scenario("spread", barriers=[Geofence()], max_steps=60)
for shield in ("certified", "none"):
    summary = evaluate("split", scenario, shield=shield, episodes=10, workers=1).summary
    print(f"{shield}: the fence was crossed in {summary['barrier_breach']:.0%} of episodes")
