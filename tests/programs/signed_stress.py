"""Try to break the promises of ``signed``, and judge by the truth alone.

python tests/programs/signed_stress.py [episodes]

The worlds are those of ``bounds_stress``. In half of them up to all followers but one lie, and no
deadline holds.
"""

import sys
from dataclasses import dataclass

import bounds_stress
import numpy as np

from robust_swarm_env.network._signed import Signed


@dataclass
class Replayer(bounds_stress.Forger):
    """Adds an age for each leader and each hearer: fresh, old, impossible, or from the future."""

    def messages(self, world):
        forged = super().messages(world)
        shape = (*forged.shape[:3], world.scenario.leaders)
        ages = self.rng.choice([0, 0, 0, 0.05, 0.1, 1.0, 4.0, 1e5, -0.1, np.nan], shape)
        return np.concatenate([forged, ages], axis=3)


class Gullible(Signed):
    """Trusts F_L leaders, where the rule needs F_L + 1."""

    def prepare_batch(self, world):
        super().prepare_batch(world)
        self._tolerated -= 1


def cast(rule):
    def roles(rng, liars, followers, seed):
        lying_leaders = int(rng.integers(rule is Gullible, liars + 1))
        leaders = liars + lying_leaders + 1
        lying_followers = liars - lying_leaders if seed % 2 else int(rng.integers(followers))
        malicious = [
            *rng.permutation(leaders)[:lying_leaders],
            *leaders + rng.permutation(followers)[: min(lying_followers, followers - 1)],
        ]
        consensus = {"name": rule, "malicious_leaders": lying_leaders}
        keys = {"leaders": leaders, "malicious": malicious, "consensus": consensus}
        return keys | {"attack": Replayer(seed)}

    return roles


def run(episodes, rule=Signed):
    return bounds_stress.run(episodes, roles=cast(rule))


if __name__ == "__main__":
    count = int(float(sys.argv[1])) if sys.argv[1:] else 10_000
    print("signed:", run(count))
    print("with F_L in place of F_L + 1:", run(count // 10, Gullible))
    for name in bounds_stress.CHANNELS:
        print(f"{name}:", bounds_stress.run(count // 10, roles=cast(Signed), channel=name))
