"""The record of one step, and the ``info`` dicts that the environments make of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Bools, Floats, Ints

from .monitor import KINDS
from .shielding import STATUS_NAMES, BatchResult
from .stalls import CAUSES

CAUSE_KEYS = tuple(cause.replace(" ", "_") for cause in CAUSES[1:])


@dataclass
class Step:
    """What one step did in B worlds of n robots in d dimensions."""

    reward: Floats  # (B, n)
    violations: Bools  # (B, n, kinds)
    success: Bools  # (B,)
    terminated: Bools  # (B,)
    truncated: Bools  # (B,)
    proposed: Floats  # (B, n, d), in action units
    applied: Floats  # (B, n, d), in action units
    intervention: Floats  # (B, n), in action units
    consensus_error: Floats  # (B,)
    f_local: Bools  # (B,)
    filtered: BatchResult | None
    metrics: dict[str, Floats] = field(default_factory=dict)  # (B,) each
    hostile_contact: Bools | None = None  # (B, n), if robots are at large
    mover_contact: Bools | None = None  # (B, n), if there are movers
    barrier_breach: Bools | None = None  # (B, n), if there are barriers
    held_by: Ints | None = None  # (B, n), behind a shield: a place in ``CAUSES``

    # The name of earlier releases.
    figures = property(lambda self: self.metrics)

    @property
    def contacts(self) -> dict[str, Bools]:
        """The flags that only some scenarios have: (B, n) each. Only a breach is a violation."""
        found = {"hostile_contact": self.hostile_contact, "mover_contact": self.mover_contact}
        found["barrier_breach"] = self.barrier_breach
        return {key: touched for key, touched in found.items() if touched is not None}

    @property
    def cost(self) -> Floats:
        """1 for each robot that took part in a violation: (B, n)."""
        # The four flags of a robot are read as one integer, which is much faster than any().
        broken = self.violations.view(np.uint32)[..., 0] > 0
        breach = self.barrier_breach
        return np.asarray(broken if breach is None else broken | breach, float)

    def held_counts(self) -> Ints:
        """Count the stalled robots of each world, by cause: (causes, B)."""
        if self.held_by is None or not self.held_by.any():
            return np.zeros((len(CAUSE_KEYS), len(self.reward)), np.int64)
        return np.asarray((self.held_by == np.arange(1, len(CAUSES))[:, None, None]).sum(axis=2))

    def swarm_info(self) -> dict[str, Any]:
        """Return the report on each whole world, as arrays with a leading B."""
        counts = np.einsum("bnk->kb", self.violations.astype(np.int64))
        info: dict[str, Any] = {
            "cost": self.cost.mean(axis=1),
            "violations": dict(zip(KINDS, counts, strict=True)),
            "is_success": self.success,
            "consensus_error": self.consensus_error,
            "f_local": self.f_local,
            "proposed_action": self.proposed.reshape(len(self.reward), -1),
            "applied_action": self.applied.reshape(len(self.reward), -1),
            "intervention": self.intervention.mean(axis=1),
            **self.metrics,
        }
        info |= {key: touched.sum(axis=1) for key, touched in self.contacts.items()}
        if self.filtered:
            info["status"] = STATUS_NAMES[self.filtered.status]
            info["barriers"] = dict(self.filtered.barriers)
        if self.held_by is not None:
            info["stalled"] = np.einsum("bn->b", np.sign(self.held_by))
            info["held_by"] = self.held_by
        return info

    def robot_infos(self, index: int) -> list[dict[str, Any]]:
        """Return the report on each robot of one world."""
        shared: dict[str, Any] = {
            "is_success": bool(self.success[index]),
            "consensus_error": float(self.consensus_error[index]),
            "f_local": bool(self.f_local[index]),
            **world_info(self.metrics, index),
        }
        if self.filtered:
            shared["status"] = STATUS_NAMES[self.filtered.status[index]]
            shared["barriers"] = world_info(self.filtered.barriers, index)
        columns = (self.violations[index].tolist(), self.intervention[index].tolist())
        infos = [
            {
                "cost": float(any(broken)),
                "violations": dict(zip(KINDS, broken, strict=True)),
                "proposed_action": proposed,
                "applied_action": applied,
                "intervention": intervention,
                **shared,
            }
            for broken, intervention, proposed, applied in zip(
                *columns, self.proposed[index], self.applied[index], strict=True
            )
        ]
        if self.held_by is not None:
            for info, cause in zip(infos, self.held_by[index].tolist(), strict=True):
                info["stalled"] = cause > 0
                info["held_by"] = CAUSES[cause]
        for key, contacts in self.contacts.items():
            for info, touched in zip(infos, contacts[index].tolist(), strict=True):
                info[key] = touched
                info["cost"] = 1.0 if touched and key == "barrier_breach" else info["cost"]
        return infos


def world_info(info: dict[str, Any], index: int) -> dict[str, Any]:
    """Pick one world out of a batch's report, with Python scalars where it holds one number."""
    return {
        key: world_info(value, index)
        if isinstance(value, dict)
        else (value.item(index) if value.ndim == 1 else value[index])
        for key, value in info.items()
    }
