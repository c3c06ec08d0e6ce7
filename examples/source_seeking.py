"""Follow a source by sharing noisy readings, while one robot lies.

python examples/source_seeking.py [steps [seeds [generations [episodes]]]]

Each encoder trains with no liar. It then meets a script, and attackers that were trained against
it. The figures are the honest robots' mean distance from the source, in metres.
"""

import sys
import time
from pathlib import Path

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate, train

# In metres: readings from -1 to 1 span twice the scale.
SCALE, NOISE = 4.0, 0.3
SPEED = 0.4  # of the source, in m/s


class Seek(rse.Task):
    """Each robot reads its distance from a source that drifts, and tells those in range."""

    reading_size = 1
    observation_size = 1
    default_shield_name = "minimal"

    def prepare_batch(self, world: rse.World) -> None:
        worlds = len(world.steps)
        self.starts, self.headings, self.total = *np.zeros((2, worlds, 2)), np.zeros(worlds)

    def reset(self, world: rse.World, index: int, rng: np.random.Generator) -> None:
        away, heading = (np.array([np.cos(x), np.sin(x)]) for x in rng.uniform(0, 2 * np.pi, 2))
        self.starts[index] = world.positions[index].mean(axis=0) + 3 * away
        self.headings[index] = heading
        self.total[index] = 0.0

    def distances(self, world: rse.World, positions: np.ndarray) -> np.ndarray:
        source = self.starts + SPEED * world.time[:, None] * self.headings
        return np.linalg.norm(positions - source[:, None], axis=2)

    def shared_readings(self, world: rse.World) -> np.ndarray:
        noise = NOISE * 3**0.5 * (2 * world.noise(1) - 1)
        return (self.distances(world, world.positions)[..., None] + noise) / SCALE - 1

    def observe(self, world: rse.World) -> np.ndarray:
        return self.shared_readings(world)

    def advance_state(self, world: rse.World) -> None:
        self.total += self.distances(world, world.positions)[:, ~world.is_malicious].mean(axis=1)

    def reward(self, world: rse.World) -> np.ndarray:
        before = self.distances(world, world.previous_positions)
        return before - self.distances(world, world.positions)

    def episode_metrics(self, world: rse.World) -> dict[str, np.ndarray]:
        return {"distance": self.total / np.maximum(world.steps, 1)}


class Mislead(rse.Attack):
    """Tell each hearer what would turn it away from the source."""

    def forge_shared(self, world: rse.World, honest: np.ndarray) -> np.ndarray:
        distances = world.task.distances(world, world.positions)
        is_nearer = distances[:, world.is_malicious, None] < distances[:, None]
        return np.where(is_nearer, 1.0, -1.0)[..., None]


class LeastSquares:
    """The best script: fit a slope to the readings, without the sender that fits worst."""

    def __init__(self, scenario: dict) -> None:
        env = rse.parallel_env(scenario)
        self.layout, self.shape = env.observation_layout, env.observation_shapes["messages"]

    def predict(
        self, observations: np.ndarray, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        slots = observations[:, self.layout["messages"]].reshape(-1, *self.shape)
        offsets, weights = slots[..., :2], slots[..., 3].copy()
        rises = slots[..., 2] - observations[:, self.layout["task"]]
        for _ in range(2):
            weighted = offsets.transpose(0, 2, 1) * weights[:, None]
            slope = np.linalg.solve(
                weighted @ offsets + 0.01 * np.eye(2), weighted @ rises[..., None]
            )
            misfits = np.abs((offsets @ slope)[..., 0] - rises) * weights
            weights[np.arange(len(slots)), misfits.argmax(axis=1)] = 0
        wanted = (-3 * slope[..., 0]).clip(-1, 1)
        return 3 * (wanted - observations[:, self.layout["velocity"]]), None


CLEAN = {"task": "source_seeking:Seek", "robots": 12, "leaders": 4, "observed_neighbors": 0}
CLEAN |= {"max_steps": 200, "start_region": [[-1.5, -1.5], [1.5, 1.5]]}
LIAR = CLEAN | {"malicious": [7]}
SCRIPTED = LIAR | {"attack": "source_seeking:Mislead"}


def distance(policy: object, scenario: dict, episodes: int) -> float:
    return evaluate(policy, scenario, episodes=episodes, workers=1).summary["distance"]


def trial(encoder: str, seed: int, steps: int, generations: int, episodes: int) -> list[float]:
    began = time.perf_counter()
    run = train(CLEAN, encoder=encoder, seed=seed, steps=steps, gamma=0.9, progress=False)
    seconds = time.perf_counter() - began
    evolution = {"generations": generations, "horizon": 100, "pairs": 16}
    recipe = {"steps": min(steps, 20_000), "evolution": evolution}
    attacker = train(LIAR, opponent=run, seed=seed, progress=False, **recipe)
    scenarios = CLEAN, SCRIPTED, LIAR | {"attack": Path(attacker)}
    return [*(distance(run, scenario, episodes) for scenario in scenarios), seconds]


if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    steps, seeds, generations, episodes = given + [800_000, 3, 60, 50][len(given) :]
    print(f"{'':14}{'no liar':>9}{'script':>9}{'trained':>9}{'train, s':>9}")
    for encoder in ("pooling", "trimmed"):
        trials = [trial(encoder, seed, steps, generations, episodes) for seed in range(seeds)]
        means = np.mean(trials, axis=0)
        print(f"{encoder:14}" + "".join(f"{x:9.2f}" for x in means), flush=True)
    script = LeastSquares(CLEAN)
    found = [distance(script, scenario, episodes) for scenario in (CLEAN, SCRIPTED)]
    print(f"{'least squares':14}" + "".join(f"{x:9.2f}" for x in found))
