"""Slack transfers, by which neighbours pass on what they do not use of a row.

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
def give(robot: LocalRobot, rows: Array, beacon: Beacon, limits: Limits) -> None:
    """Give away what the robot's w leaves of each share, and write that into its beacon."""
    count = 0
    for row in rows[: robot.rows]:
        is_needed = row.other != NOBODY and row.their_slack < _NEEDY * limits.max_speed
        if not is_needed or count == MOST_TRANSFERS:
            continue
        unused = max(row.bound - dot(load(row.normal), load(robot.w)), 0.0)
        unused *= 1.0 if row.their_slack < _BINDING * limits.max_speed else 0.5
        row.given = min(row.given + math.floor(unused / _unit(limits)), LARGEST_TRANSFER)
        if row.given:
            _renew_bound(row, limits)
            transfer = beacon.transfers[count]
            transfer.to = row.other
            transfer.kind = row.kind
            transfer.amount = row.given
            count += 1
    beacon.transfer_count = count


@inline
def take(robot: LocalRobot, rows: Array, beacon: Beacon, limits: Limits) -> bool:
    """Count the transfers in a beacon of this step; return whether there was a new one."""
    found = False
    for k in range(beacon.transfer_count):
        transfer = beacon.transfers[k]
        for row in rows[: robot.rows if transfer.to == robot.index else 0]:
            if (
                row.other == beacon.sender
                and row.kind == transfer.kind
                and row.taken < transfer.amount
            ):
                row.taken = transfer.amount
                found = True
                _renew_bound(row, limits)
    return found


@inline
def _unit(limits: Limits) -> float:
    """Return what an amount of 1 stands for, in m/s."""
    return 4 * limits.reach / LARGEST_TRANSFER


@inline
def _renew_bound(row: SharedConstraint, limits: Limits) -> None:
    given = _unit(limits) * row.given
    # What was given earlier and comes back is credible too.
    row.bound = row.share + min(_unit(limits) * row.taken, row.credible + given) - given
