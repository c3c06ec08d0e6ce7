"""A task of your own: gather at a point that changes each episode."""

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate


class Gather(rse.Task):
    """Every method sees a batch of worlds."""

    observation_size = 1

    def __init__(self) -> None:
        self.points: dict[int, np.ndarray] = {}

    def reset(self, world: rse.World, index: int, rng: np.random.Generator) -> None:
        self.points[index] = rng.uniform(-5, 5, world.scenario.dimensions)

    def goals(self, world: rse.World) -> np.ndarray:
        return np.array([self.points[index] for index in range(len(world.steps))])[:, None]

    def distances(self, world: rse.World) -> np.ndarray:
        return np.linalg.norm(world.positions - world.goals, axis=-1)

    def reward(self, world: rse.World) -> np.ndarray:
        return -world.scenario.dt * self.distances(world)

    def observe(self, world: rse.World) -> np.ndarray:
        return (self.distances(world) < 1)[..., None]

    def done(self, world: rse.World) -> np.ndarray:
        return (self.distances(world) < 1).all(axis=1)


if __name__ == "__main__":
    scenario = rse.load_scenario("spread", task=Gather)
    summary = evaluate("full-speed", scenario, episodes=10).summary
    print(f"success: {summary['success']:.0%}, unsafe: {summary['unsafe']:.0%}")
