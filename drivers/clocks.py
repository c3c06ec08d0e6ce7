"""Put the logs of several nodes on one clock, by the beacons that they exchanged.

Let a node's clock be ahead of another's by x. A beacon is heard after it is sent. So each that it
heard gives x <= heard - sent, and each that it sent gives x >= sent - heard. The middle of the
tightest bounds is the estimate, and half their gap its uncertainty. Clocks drift, so this is done
for every few seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.types import Floats

_WINDOW = 5.0


@dataclass
class Exchange:
    """When a node first sent and first heard each beacon, by the beacon's hash."""

    sent: dict[int, float] = field(default_factory=dict)
    heard: dict[int, float] = field(default_factory=dict)


class Clock(NamedTuple):
    """How far a node's clock is ahead at some of its own times, in seconds."""

    times: Floats = np.zeros(1)
    ahead: Floats = np.zeros(1)
    uncertainty: float = 0.0

    def common(self, own: Floats) -> Floats:
        return np.asarray(own - np.interp(own, self.times, self.ahead))


UNALIGNED = Clock(uncertainty=math.inf)


def align(nodes: Sequence[Exchange]) -> list[Clock]:
    """Return each node's clock against that of the one that heard most, or UNALIGNED."""
    order = [max(range(len(nodes)), key=lambda k: len(nodes[k].heard))]
    clocks = {order[0]: Clock()}
    for known in order:
        for k in sorted(set(range(len(nodes))) - clocks.keys()):
            if clock := _against(nodes[k], nodes[known], clocks[known]):
                clocks[k] = clock
                order.append(k)
    return [clocks.get(k, UNALIGNED) for k in range(len(nodes))]


def _against(node: Exchange, other: Exchange, clock: Clock) -> Clock | None:
    above = _bounds(node.heard, other.sent, clock)
    below = _bounds(node.sent, other.heard, clock)
    rows = []
    for window in sorted(above.keys() & below.keys()):
        late, most = min(above[window], key=lambda bound: bound[1])
        early, least = max(below[window], key=lambda bound: bound[1])
        # A clock that jumps makes the bounds cross.
        rows.append(((late + early) / 2, (most + least) / 2, abs(most - least) / 2))
    if not rows:
        return None
    times, ahead, gaps = np.transpose(rows)
    change = np.abs(np.diff(ahead)).max(initial=0.0)
    return Clock(times, ahead, clock.uncertainty + float(gaps.max() + change))


def _bounds(
    own: dict[int, float], theirs: dict[int, float], clock: Clock
) -> dict[int, list[tuple[float, float]]]:
    """Return, by window, the node's times of some beacons and their lead over the other's."""
    shared = own.keys() & theirs.keys()
    windows = dict[int, list[tuple[float, float]]]()
    common = clock.common(np.array([theirs[beacon] for beacon in shared]))
    for beacon, then in zip(shared, common.tolist(), strict=True):
        windows.setdefault(int(own[beacon] // _WINDOW), []).append(
            (own[beacon], own[beacon] - then)
        )
    return windows
