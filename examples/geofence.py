"""An extra barrier: keep every robot within 2.5 m of the origin."""

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import ShieldWrapper, make_shield

RADIUS = 2.5


def geofence(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a value for each robot, safe where >= 0, and each value's gradient."""
    robots = np.arange(len(points))
    gradients = np.zeros((len(points), *points.shape))
    gradients[robots, robots] = -points / RADIUS
    return (RADIUS**2 - (points**2).sum(axis=1)) / (2 * RADIUS), gradients


scenario = rse.load_scenario("spread")
shield = make_shield("certified", scenario, barriers=[geofence])
env = ShieldWrapper(rse.parallel_env(scenario), shield)
policy = scripted_policy("split", env)
observations, _ = env.reset(seed=0)
farthest = 0.0
while env.agents:
    observations, *_ = env.step(policy(observations))
    farthest = max(farthest, np.linalg.norm(env.unwrapped.positions, axis=1).max())
print(f"farthest robot: {farthest:.3f} m")
