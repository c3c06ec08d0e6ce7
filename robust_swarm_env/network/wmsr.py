"""The W-MSR rule (Section III-B).

Each follower drops up to F of the values it hears above its own, and F below, and averages the
rest with its own. Plain averaging is F = 0. Vectors are treated one coordinate at a time.
"""

import numpy as np

from robust_swarm_env._support.jit import inline, kernel, over_worlds
from robust_swarm_env._support.types import Bools, Floats
from robust_swarm_env.scenario.components import make
from robust_swarm_env.scenario.model import Scenario

from .consensus import Consensus
from .inbox import Inbox


class Wmsr(Consensus):
    reads_scenario_keys = ()

    def dropped(self, max_malicious: int) -> int:
        """Return how many values a follower drops on each side of its own."""
        return max_malicious

    def update(self, own: Floats, inbox: Inbox) -> Floats:
        dropped = min(self.dropped(inbox.max_malicious), own.shape[1])
        values = np.array(own)
        over_worlds(_update, len(own), inbox.due, inbox.values, inbox.heard, dropped, values)
        return values


class Average(Wmsr):
    def dropped(self, max_malicious: int) -> int:
        return 0


def values_dropped(scenario: Scenario) -> int:
    """Return ``Wmsr.dropped`` for a scenario; 0 under another rule."""
    rule = make(scenario.consensus, "consensus", Consensus)
    return (
        min(rule.dropped(scenario.max_malicious), scenario.robots) if isinstance(rule, Wmsr) else 0
    )


@inline
def wmsr(own: float, heard: Floats, count: int, dropped: int) -> float:
    """Return a follower's next value, from the first ``count`` of ``heard``, which it reorders."""
    for side in (1.0, -1.0):
        for _ in range(dropped):
            worst = 0
            farthest = 0.0
            for slot in range(count):
                if side * (heard[slot] - own) > farthest:
                    worst = slot
                    farthest = side * (heard[slot] - own)
            if farthest > 0:
                count -= 1
                heard[worst] = heard[count]
    for slot in range(count):
        own += heard[slot]
    return own / (count + 1)


@kernel
def _update(
    first: int, last: int, due: Bools, messages: Floats, heard: Bools, dropped: int, values: Floats
) -> None:
    kept = np.empty(heard.shape[2])
    for w in range(first, last):
        for i in range(values.shape[1] if due[w] else 0):
            for k in range(values.shape[2]):
                count = 0
                for slot in range(len(kept)):
                    kept[count] = messages[w, i, slot, k]
                    count += heard[w, i, slot]
                values[w, i, k] = wmsr(values[w, i, k], kept, count, dropped)
