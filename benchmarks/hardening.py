"""Does training against a growing pool of attackers last? ``python benchmarks/hardening.py FOLDER``

In each round an attacker trains against the team, and the team then trains on against all so far.
"""

import sys
from pathlib import Path

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate, train

ROUNDS = 2
TRAIN = {"recipe": "escort", "steps": 500_000, "learning_rate": 1e-3, "progress": False}


def watched(team: Path | str, attack: object) -> str:
    scenario = rse.load_scenario("escort", attack=attack)
    return f"{evaluate(team, scenario, episodes=50, workers=1).summary['watched']:.1%}"


def main(folder: Path) -> None:
    team: Path | str = "pretrained/escort"
    pool: list[Path] = []
    for number in range(ROUNDS + 1):
        fresh = train(
            "escort", folder / f"liar-{number}", opponent=team, seed=number, progress=False
        )
        known = watched(team, pool or "decoy")
        print(f"{len(pool)} in the pool: {known}; against a fresh one: {watched(team, fresh)}")
        if number < ROUNDS:
            pool.append(fresh)
            attacked = rse.load_scenario("escort", attack=pool)
            team = train(attacked, folder / f"team-{number}", teacher=team, seed=number, **TRAIN)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
