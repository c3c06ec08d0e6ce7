"""Slack transfers, by which neighbours pass on what they do not use of a constraint.

A robot gives what its answer w leaves of its share, and is bound by that at once. The neighbour
counts a transfer only in the same step, so the two bounds never sum to more than b. Amounts are
running totals, so a repeated beacon adds nothing.
"""

import math

from robust_swarm_env._support.jit import helper, inline
from robust_swarm_env._support.types import Array
from robust_swarm_env._support.vectors import dot, load
from robust_swarm_env.filters.qp.limits import Limits

from .beacon import LARGEST_TRANSFER, MOST_TRANSFERS, Beacon
from .handshake import LocalRobot
from .shares import NOBODY, SharedConstraint

# A neighbour with more slack than this share of max_speed needs none, and with less than that
# one it gets all.
_NEEDY, _BINDING = 1.0, 0.3


@helper
def give(robot: LocalRobot, constraints: Array, beacon: Beacon, limits: Limits) -> None:
    """Give away what the robot's w leaves of each share, and write that into its beacon."""
    count = 0
    for constraint in constraints[: robot.constraint_count]:
        is_needed = (
            constraint.other != NOBODY and constraint.their_slack < _NEEDY * limits.max_speed
        )
        if not is_needed or count == MOST_TRANSFERS:
            continue
        unused = max(constraint.bound - dot(load(constraint.normal), load(robot.w)), 0.0)
        unused *= 1.0 if constraint.their_slack < _BINDING * limits.max_speed else 0.5
        constraint.given = min(
            constraint.given + math.floor(unused / _unit(limits)), LARGEST_TRANSFER
        )
        if constraint.given:
            _renew_bound(constraint, limits)
            transfer = beacon.transfers[count]
            transfer.to = constraint.other
            transfer.kind = constraint.kind
            transfer.amount = constraint.given
            count += 1
    beacon.transfer_count = count


@inline
def take(robot: LocalRobot, constraints: Array, beacon: Beacon, limits: Limits) -> bool:
    """Count the transfers in a beacon of this step; return whether there was a new one."""
    found = False
    for k in range(beacon.transfer_count):
        transfer = beacon.transfers[k]
        for constraint in constraints[
            : robot.constraint_count if transfer.to == robot.index else 0
        ]:
            if (
                constraint.other == beacon.sender
                and constraint.kind == transfer.kind
                and constraint.taken < transfer.amount
            ):
                constraint.taken = transfer.amount
                found = True
                _renew_bound(constraint, limits)
    return found


@inline
def _unit(limits: Limits) -> float:
    """Return what an amount of 1 stands for, in m/s."""
    return 4 * limits.reach / LARGEST_TRANSFER


@inline
def _renew_bound(constraint: SharedConstraint, limits: Limits) -> None:
    given = _unit(limits) * constraint.given
    # What was given earlier and comes back is credible too.
    constraint.bound = (
        constraint.share
        + min(_unit(limits) * constraint.taken, constraint.credible + given)
        - given
    )
