"""A shield around a plain Gymnasium environment, which knows nothing of this library."""

from typing import Any

import gymnasium as gym
import numpy as np

from robust_swarm_env.filters import GymShieldWrapper, PointMasses, SimulatorAdapter


class Pucks(gym.Env):
    """Five pucks with drag, which are paid for being near the origin."""

    action_space = gym.spaces.Box(-1, 1, (10,))
    observation_space = gym.spaces.Box(-np.inf, np.inf, (10,), float)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.positions = self.np_random.uniform(-2, 2, (5, 2))
        self.velocities = np.zeros((5, 2))
        return self.positions.ravel(), {}

    def step(self, action: np.ndarray) -> Any:
        self.positions = self.positions + 0.1 * self.velocities
        self.velocities = 0.8 * self.velocities + 0.1 * 3 * action.reshape(5, 2)
        return self.positions.ravel(), -np.abs(self.positions).sum(), False, False, {}


class PucksAdapter(SimulatorAdapter):
    def dynamics(self) -> PointMasses:
        # The two lines of `step`: p' = p + a v + b f, and v' = c v + e f.
        return PointMasses(dt=0.1, a=0.1, b=0, c=0.8, e=0.1, radii=0.2, max_force=3)

    def state(self) -> Any:
        return self.env.positions, self.env.velocities

    def forces(self, action: np.ndarray) -> np.ndarray:
        return 3 * action.reshape(5, 2)

    def action(self, forces: np.ndarray, proposed: np.ndarray) -> np.ndarray:
        return forces.ravel() / 3


for shield in ("minimal", "none"):
    env = GymShieldWrapper(Pucks(), shield, adapter=PucksAdapter)
    observation, info = env.reset(seed=1)
    unsafe = 0
    for _ in range(100):
        observation, *_, info = env.step(np.clip(-observation, -1, 1))
        unsafe += info["cost"] > 0
    print(f"{shield}: {unsafe} unsafe steps")
