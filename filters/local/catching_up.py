"""Beacons from a later step than a robot's own.

Either the robot started late, restarted or missed a call, or they are left over from another run.
What is left over lies still, so a sender that is ahead is believed once its steps move on with
ours. A robot adopts the step that F + 1 such senders have reached, of whom one is honest.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.types import Array, Bools

# From one hearing to the next, a sender's lead may change by this many steps of delay.
_JITTER = 10


class _Ahead(NamedTuple):
    step: int  # of its newest beacon
    lead: int  # over our step, when that came
    is_believed: bool


class Senders:
    """``in_unison`` turns false with the first sign that the robots' counts differ."""

    def __init__(self, liars: int) -> None:
        self._liars = liars
        self._ahead: dict[int, _Ahead] = {}
        self.in_unison = True

    def screen(self, beacons: Array, now: int) -> tuple[Bools, int]:
        """Return which beacons to believe in step ``now``, and the step that it really is."""
        steps = beacons["step"].astype(np.int64)
        senders = beacons["sender"]
        believed = steps <= now
        if believed.all():
            return believed, now
        for sender in np.unique(senders[~believed]).tolist():
            own = steps[senders == sender]
            is_also_present = bool(((own == now) | (own == now - 1)).any())
            if self._follow(sender, int(own.max()), now, is_also_present):
                believed |= senders == sender
                self.in_unison = False
        leads = sorted((x.lead for x in self._ahead.values() if x.is_believed), reverse=True)
        gain = max(leads[self._liars], 0) if len(leads) > self._liars else 0
        self._ahead = {k: x._replace(lead=x.lead - gain) for k, x in self._ahead.items()}
        return believed, now + gain

    def _follow(self, sender: int, step: int, now: int, is_also_present: bool) -> bool:
        """Note a sender's newest step, and return whether it is believed."""
        last = self._ahead.get(sender)
        is_believed = False
        if last and abs(step - now - last.lead) <= _JITTER:
            if step <= last.step:
                return last.is_believed
            # A robot cannot be in two steps, so one that is heard in ours is not ahead.
            is_believed = last.is_believed or not is_also_present
        self._ahead[sender] = _Ahead(step, step - now, is_believed)
        return is_believed
