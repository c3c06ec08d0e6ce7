"""The shield in a control loop of your own, with no environment, on robots that are pushed."""

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters import make_shield

positions = np.array([[x, y] for y in (0.0, 0.6) for x in (0.0, 0.6, 1.2, 1.8)])
velocities = np.zeros_like(positions)
scenario = rse.load_scenario("corridor", positions=positions, obstacles=[], walls=[], malicious=[])
shield = make_shield("certified", scenario, disturbance=0.5)

rng, dt, closest = np.random.default_rng(0), scenario.dt, np.inf
for _ in range(100):
    desired = 5 * (positions.mean(axis=0) - positions)  # all into one point
    result = shield(positions, velocities, desired)
    if result.status in ("recovering", "braking"):
        print("the guarantee does not hold in this step:", result.status)

    # Here a real loop would send result.control, and measure the next state.
    acceleration = result.control + rng.uniform(-0.5, 0.5, positions.shape)
    positions = positions + dt * velocities + dt**2 / 2 * acceleration
    velocities = velocities + dt * acceleration
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    closest = min(closest, distances[distances > 0].min())
print(f"closest pair: {closest:.2f} m")
