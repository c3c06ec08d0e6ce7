"""The table of ``resilience-v1``: ``python benchmarks/suite.py [FOLDER]``.

Each method runs as it was trained or tuned. Run again on the same folder, it goes on.
"""

import sys
from pathlib import Path

import robust_swarm_env as rse
from robust_swarm_env.tasks import MetricStyle
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.reports.tables import cell

SEEDS = range(5)
RULES = ("wmsr", "bounds", "signed")
PERCENT = {"watched": MetricStyle("%")}


def trained(folder: Path, name: str, **settings: str) -> list[Path]:
    runs = [folder / f"{name}-{seed}" for seed in SEEDS]
    for seed, run in enumerate(runs):
        if not (run / "policy.npz").exists():
            train("escort-v1", run, seed=seed, **settings)
    return runs


def main(folder: Path) -> None:
    rival = {"shield": "none", "teacher": "surround-unshielded"}
    methods = {
        ("script", "minimal"): ["surround-v1"],
        ("learned", "minimal"): trained(folder, "escort-v1"),
        ("script", "none"): ["surround-unshielded"],
        ("learned", "none"): trained(folder, "escort-v1-unshielded", **rival),
    }
    for (name, shield), policies in methods.items():
        summary = evaluate(policies, "escort-v1", shield=shield).summary
        print(
            f"{name}, {shield}, escort-v1: {summary['watched']:.1%}, {summary['unsafe']:.0%} unsafe"
        )
        for rule in RULES:
            scenario = rse.load_scenario("escort-v1", consensus=rule)
            out = folder / f"{name}-{shield}-{rule}"
            found = evaluate(
                policies, scenario, shield=shield, suite="resilience-v1", out=out, resume=True
            )
            mean, worst = found.rows[-2:]
            figures = [
                cell(row, key, PERCENT) for row in (mean, worst) for key in ("watched", "unsafe")
            ]
            print(f"  {rule}:", *figures, worst["note"], sep=" | ", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/suite"))
