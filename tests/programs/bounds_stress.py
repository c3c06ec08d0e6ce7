"""Try to break the promises of ``bounds``, and judge by the truth alone.

python tests/programs/bounds_stress.py [episodes]

Robots jump to a new graph in each step, or stay on one. Half of the graphs are the thinnest that
are strongly (2F + 1)-robust. Each round takes one step.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.network.bounds import Bounds
from robust_swarm_env.simulation.simulator import Simulator

WORLDS, STEPS, DT = 25, 60, 0.1
CHANNELS = ("fading", "bursty", "jammer")


@dataclass
class Restless(rse.Task):
    """The reference moves, often at its top speed, and now and then jumps."""

    size: int
    seed: int
    reference_speed: float = 0.0
    reference_noise: float = 0.0

    def value_size(self, scenario):
        return self.size

    def prepare_batch(self, world):
        self.rng = np.random.default_rng(self.seed)
        self.jumped = np.zeros(WORLDS, bool)

    def update(self, world):
        moves = self.rng.choice([-1, 1, 1, 1, 0.3], world.reference.shape)
        world.reference += self.reference_speed * DT * moves
        self.jumped = self.rng.random(WORLDS) < 0.03
        world.reference[self.jumped, 0] += self.rng.choice([-0.4, 0.4], self.jumped.sum())


@dataclass
class Forger(rse.Attack):
    """Whole messages, another for each hearer: wild, or just beside the truth, in any epoch."""

    seed: int

    def reset(self, world, index, rng):
        self.rng = np.random.default_rng(self.seed)

    def messages(self, world):
        rng, (worlds, n, k) = self.rng, world.values.shape
        shape = (worlds, len(world.scenario.malicious), n)
        offsets = rng.choice([1e-9, 1e-3, 0.3, 1e9, np.inf, np.nan], (*shape, 2 * k))
        ends = np.tile(world.reference, 2)[:, None, None] + offsets * rng.choice(
            [-1, 1], offsets.shape
        )
        shifts = rng.choice([0, 0, 0, 0, 1, -1, 0.5, 1e5, np.nan], (*shape, 1))
        return np.concatenate([ends, world.consensus.epochs[:, None, :, None] + shifts], axis=3)

    def silence(self, world):
        return self.rng.random(world.values.shape[:2]) < 0.2


class Gullible(Bounds):
    """Trusts F senders, where the rule needs F + 1."""

    def update(self, own, inbox):
        return super().update(own, replace(inbox, max_malicious=inbox.max_malicious - 1))


def places(rng, n, leaders, r, is_thin):
    """On a line, with a range of 1, each robot hears just the r before it and the r after."""
    order = np.r_[rng.permutation(leaders), leaders + rng.permutation(n - leaders)]
    line = np.c_[order.argsort() / (r + 0.5), np.zeros(n)]
    return line if is_thin else line * rng.uniform(0.3, 1)


def batch(seed, rule=Bounds, roles=None, channel="none"):
    """Return counts over WORLDS episodes. ``roles`` gives other leaders, liars and rules."""
    rng, found = np.random.default_rng(seed), Counter(episodes=WORLDS)
    f = int(rng.integers(1, 4))
    r, followers = 2 * f + 1, int(rng.integers(2, 14))
    n, v, noise = r + followers, rng.choice([0, 0.05]), rng.choice([0, 0.01])
    loss, is_thin, moves = rng.choice([0, 0, 0.2, 0.5]), rng.random() < 0.5, rng.random() < 0.5
    keys = {"robots": n, "leaders": r, "max_malicious": f, "malicious": rng.permutation(n)[:f]}
    keys |= {"task": Restless(int(rng.integers(1, 4)), seed, v, noise), "attack": Forger(seed)}
    keys |= {"consensus": rule, "consensus_interval": DT, "message_loss": loss, "channel": channel}
    if roles:
        keys |= roles(rng, f, followers, seed)
        r = keys["leaders"]
        n = keys["robots"] = r + followers
    s = rse.load_scenario(keys, comm_range=1.0, robot_distance=0.01, observed_neighbors=0)
    simulator, start = Simulator(s, WORLDS), places(rng, n, r, r, is_thin)
    simulator.reset(range(seed * WORLDS, (seed + 1) * WORLDS), options={"positions": start})
    world, honest = simulator.world, np.setdiff1d(range(n), s.malicious)
    deadline, every = (honest >= r).sum(), np.arange(WORLDS)
    # Each epoch's truth: the reference, which stays as it was once the epoch is over.
    truths, epochs, rounds = (
        np.full((WORLDS, STEPS + 1, world.reference.shape[1]), np.nan),
        0 * every,
        0 * every,
    )
    truths[:, 0] = world.reference
    for _ in range(STEPS):
        world.positions[:] = places(rng, n, r, r, is_thin) if moves else start
        step = simulator.step(0 * world.positions)
        epochs, rounds = (
            epochs + simulator.task.jumped,
            np.where(simulator.task.jumped, 1, rounds + 1),
        )
        truths[every, epochs] = world.reference
        own = world.consensus.epochs[:, honest]
        truth = truths[every[:, None], own.clip(0, STEPS)]
        low, high = np.moveaxis(world.consensus.bounds[:, honest], 2, 0)
        found["intervals"] += own.size
        found["without the truth"] += int((~((low <= truth) & (truth <= high)).all(axis=2)).sum())
        found["crossed"] += int(step.metrics["crossed"].sum())
        is_due = (rounds >= deadline) & (loss == 0) & (len(s.malicious) <= f) & (channel == "none")
        errors = np.abs(world.values[:, honest] - world.reference[:, None]).max(axis=(1, 2))
        found["deadlines"] += int(is_due.sum())
        found["missed"] += int((errors > (noise + v * DT * deadline) * (1 + 1e-6))[is_due].sum())
    return found


def run(episodes, rule=Bounds, roles=None, channel="none"):
    found = Counter()
    with warnings.catch_warnings(action="ignore"):
        for seed in range(episodes // WORLDS):
            found.update(batch(seed, rule, roles, channel))
    return dict(found)


if __name__ == "__main__":
    count = int(float(sys.argv[1])) if sys.argv[1:] else 10_000
    print("bounds:", run(count))
    print("with F in place of F + 1:", run(count // 10, Gullible))
    for name in CHANNELS:
        print(f"{name}:", run(count // 10, channel=name))
