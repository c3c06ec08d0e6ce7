"""An attack of your own, against W-MSR and against plain averaging."""

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate


def contrary(world: rse.World) -> np.ndarray:
    """Send the end of [0, 1] that is farther from the leaders' value."""
    return np.where(world.reference < 0.5, 1.0, 0.0)[:, None]


if __name__ == "__main__":
    for consensus in ("wmsr", "average"):
        scenario = rse.load_scenario("corridor", attack=contrary, consensus=consensus)
        error = evaluate("nominal", scenario, episodes=10).summary["consensus_error"]
        print(f"{consensus}: consensus error {error:.2f}")
