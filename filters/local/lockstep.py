"""One step of a whole swarm behind ``local``, over a simulated radio.

All robots hear the last step's beacons, and solve. Then come the rounds of transfers.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry, helper, inline
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import at, load, store
from robust_swarm_env.filters.onboard.faults import Faults, false_stamp
from robust_swarm_env.filters.onboard.projection import total_excess
from robust_swarm_env.filters.onboard.reporting import report_robots
from robust_swarm_env.filters.pipeline import PENDING, Batch, Report
from robust_swarm_env.filters.qp.limits import command_box, write_control
from robust_swarm_env.network.inbox import LinkLosses, channel_loss, either
from robust_swarm_env.network.radio import chance
from robust_swarm_env.scenario.model import THROUGH_WALLS
from robust_swarm_env.simulation.shielding import (
    PASSED,
)
from robust_swarm_env.world.neighbors import Lists, longest_list, neighbor_lists
from robust_swarm_env.world.obstacle_index import index_in, is_clear

from .beacon import LARGEST_TRANSFER
from .control import begin_command, command, final_status, keep_parents
from .handshake import NEIGHBOR, announce, hear, track
from .settings import Settings
from .shares import CONSTRAINT, Scene, write_constraints
from .slack_transfers import give, take

# The exchange that brings the last step's beacons; the rounds of transfers count from 1.
_BETWEEN_STEPS = 0


class Radio(NamedTuple):
    faults: Faults
    rounds: int
    channel: LinkLosses


class Memory(NamedTuple):
    """What the robots of a batch remember. Each array has a row for each world."""

    seeds: Ints
    robots: Array
    known: Array  # each robot's neighbours
    beacons: Array  # each robot's latest


class _Swarm(NamedTuple):
    """One world."""

    world: int
    seed: int
    robots: Array
    known: Array
    beacons: Array
    scene: Scene
    first_constraint: Ints  # where each robot's constraints begin


@entry
def step_worlds(
    first: int,
    last: int,
    batch: Batch,
    settings: Settings,
    radio: Radio,
    memory: Memory,
    out: Report,
) -> None:
    """Step the worlds that are PENDING. One whose robots sense more than they can note stays so."""
    limits = settings.limits
    n, d = batch.p.shape[1:]
    # Scratch space in which a robot's neighbours are sorted anew.
    spare = np.empty(memory.known.shape[2], NEIGHBOR)
    constraints = np.empty(16 * n, CONSTRAINT)
    q, w = np.empty((n, d)), np.empty((n, d))
    indices = np.arange(n)
    first_constraint = np.empty(n, np.int64)
    for k in range(first, last):
        if out.status[k] != PENDING:
            continue
        p, v = batch.p[k], batch.v[k]
        sensed = neighbor_lists(p, settings.true_rule.comm_range)
        if longest_list(sensed.first) > len(spare):
            continue
        for i in range(n):
            for axis in range(d):
                q[i, axis] = p[i, axis] + limits.lead * v[i, axis]
        scene = Scene(p, q, v, indices, index_in(batch.obstacle_indexes, k), batch.movers[k])
        swarm = _Swarm(
            k,
            memory.seeds[k],
            memory.robots[k],
            memory.known[k],
            memory.beacons[k],
            scene,
            first_constraint,
        )
        target = command_box(v, batch.desired[k], limits).target

        _hear_beacons(swarm, sensed, spare, settings, radio)
        _keep_parents(swarm, settings)
        # A robot finds how many constraints it has only as it writes them, so grow and retry.
        while True:
            if _constraint_count(swarm) > len(constraints):
                constraints = np.empty(2 * _constraint_count(swarm), CONSTRAINT)
            _solve(swarm, target.reshape(n, d), settings, constraints)
            if _constraint_count(swarm) <= len(constraints):
                break
        for exchange in range(1, radio.rounds + 1):
            _exchange_slack(swarm, exchange, settings, radio, constraints)
        _finish(swarm, settings, radio, constraints, w, out.violation[k])
        report_robots(swarm.robots, radio.faults.is_non_cooperative, out, k)
        write_control(w.reshape(n * d), target, v, limits, out.control[k], out.correction[k])


@helper
def _hear_beacons(
    swarm: _Swarm, sensed: Lists, spare: Array, settings: Settings, radio: Radio
) -> None:
    leaders = settings.limits.leaders
    for i, robot in enumerate(swarm.robots):
        places = sensed.items[sensed.first[i] : sensed.first[i + 1]]
        track(robot, swarm.known[i], spare, swarm.scene.indices, places, leaders)
        # With no followers, beacons carry nothing but transfers.
        if robot.has_begun and settings.has_followers:
            for other in swarm.known[i, : robot.sensed]:
                if _arrives(swarm, _BETWEEN_STEPS, other.index, i, settings, radio):
                    hear(robot, other, swarm.beacons[other.index])


@helper
def _keep_parents(swarm: _Swarm, settings: Settings) -> None:
    for i, robot in enumerate(swarm.robots):
        keep_parents(robot, swarm.known[i], swarm.scene, i, settings)
        announce(robot, swarm.known[i], swarm.beacons[i])


@helper
def _solve(swarm: _Swarm, targets: Floats, settings: Settings, constraints: Array) -> None:
    """Let each robot write its constraints and solve, as far as they fit."""
    count = 0
    for i, robot in enumerate(swarm.robots):
        swarm.first_constraint[i] = count
        own = constraints[count:]
        write_constraints(robot, swarm.known[i], swarm.scene, i, settings.limits, own)
        count += robot.constraint_count
        if count <= len(constraints):
            begin_command(robot, at(targets, i))
            command(robot, own, at(swarm.scene.q, i), settings)


@inline
def _constraint_count(swarm: _Swarm) -> int:
    """Return how many constraints the robots needed when they last wrote them."""
    count = 0
    for robot in swarm.robots:
        count += robot.constraint_count
    return count


@helper
def _exchange_slack(
    swarm: _Swarm, exchange: int, settings: Settings, radio: Radio, constraints: Array
) -> None:
    for i, robot in enumerate(swarm.robots):
        beacon = swarm.beacons[i]
        give(robot, constraints[swarm.first_constraint[i] :], beacon, settings.limits)
        for k in range(beacon.transfer_count if radio.faults.is_non_cooperative[i] else 0):
            beacon.transfers[k].amount = LARGEST_TRANSFER
    for i, robot in enumerate(swarm.robots):
        # A robot that has what it wants has no use for a transfer, but may pass it on.
        if robot.status == PASSED and exchange == radio.rounds:
            continue
        own = constraints[swarm.first_constraint[i] :]
        is_richer = False
        for other in swarm.known[i, : robot.sensed]:
            beacon = swarm.beacons[other.index]
            if beacon.transfer_count and _arrives(swarm, exchange, other.index, i, settings, radio):
                is_richer |= take(robot, own, beacon, settings.limits)
        if is_richer:
            command(robot, own, at(swarm.scene.q, i), settings)


@helper
def _finish(
    swarm: _Swarm,
    settings: Settings,
    radio: Radio,
    constraints: Array,
    w: Floats,
    violation: Floats,
) -> None:
    """Collect the commands and violations, falsify the liars' stamps, and move the clocks on."""
    for i, robot in enumerate(swarm.robots):
        store(w[i], load(robot.w))
        if len(violation):
            violation[i] = total_excess(
                constraints[swarm.first_constraint[i] :][: robot.constraint_count],
                load(robot.target),
            )
        robot.status = final_status(robot, at(swarm.scene.v, i), settings)
        if radio.faults.is_non_cooperative[i]:
            swarm.beacons[i].stamp = false_stamp(swarm.seed, robot.clock, i)
        robot.clock += 1


@inline
def _arrives(
    swarm: _Swarm, exchange: int, sender: int, receiver: int, settings: Settings, radio: Radio
) -> bool:
    """Return whether a robot hears the beacon of one that it senses."""
    step = swarm.robots[receiver].clock
    if (
        radio.faults.is_non_cooperative[sender]
        and step - (exchange == _BETWEEN_STEPS) >= radio.faults.silent_from
    ):
        return False
    loss = either(radio.faults.loss, channel_loss(radio.channel, swarm.world, sender, receiver))
    if loss > 0 and chance(swarm.seed, step, exchange, sender, receiver) < loss:
        return False
    a = at(swarm.scene.p, min(sender, receiver))
    b = at(swarm.scene.p, max(sender, receiver))
    return settings.limits.sight == THROUGH_WALLS or is_clear(swarm.scene.obstacle_index, a, b, 0.0)
