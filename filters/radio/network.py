"""One step of a whole swarm behind ``radio``, over a simulated network.

A beacon travels along the fewest true links between honest robots, and of such paths takes the one
on which the channel loses least. Each hop also loses it with the chance ``message_loss``, and
delays it by ``message_delay`` on average. At best it is heard in the next step. A crowd with no
followers keeps no links, so there an access point relays, in two hops.
"""

from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import entry, helper, inline
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env._support.vectors import Vec, add, at, load, store
from robust_swarm_env.filters.onboard.faults import Faults, false_stamp
from robust_swarm_env.filters.onboard.projection import total_excess
from robust_swarm_env.filters.onboard.reporting import report_robots
from robust_swarm_env.filters.pipeline import Batch, Report
from robust_swarm_env.filters.qp.limits import command_box, write_control
from robust_swarm_env.network.inbox import LinkLosses, channel_loss
from robust_swarm_env.network.links import LinkRule, link_lists
from robust_swarm_env.network.radio import chance
from robust_swarm_env.world.neighbors import Lists, span
from robust_swarm_env.world.obstacle_index import ObstacleIndex, index_in

from .control import Turn, begin, command, decide, hear, speak, write_constraints
from .memory import CONSTRAINT, Settings
from .shapes import Twin

_UNREACHED = 0
_ACCESS_POINT = 2
# The two draws for a beacon, apart from those of consensus and of the liars.
_LOSS, _DELAY = 1021, 1022


class Network(NamedTuple):
    rule: LinkRule  # of the true links
    delay: float  # the mean of a hop, in steps
    faults: Faults
    channel: LinkLosses


class Memory(NamedTuple):
    """What the robots of a batch remember. Each array has a row for each world."""

    seeds: Ints
    robots: Array
    peers: Array
    air: Array  # the beacons of the latest steps; those of step k are at k modulo their number


class _Swarm(NamedTuple):
    """One world."""

    seed: int
    robots: Array
    peers: Array
    air: Array
    p: Floats
    v: Floats
    obstacle_index: ObstacleIndex
    movers: Floats


@entry
def step_worlds(
    first: int,
    last: int,
    batch: Batch,
    settings: Settings,
    network: Network,
    memory: Memory,
    out: Report,
) -> None:
    n, d = batch.p.shape[1:]
    hops = np.empty(n, np.int64)
    queue = np.empty(n, np.int64)
    w = np.empty((n, d))
    constraints = np.empty(64, CONSTRAINT)
    passed = np.empty(n)
    for k in range(first, last):
        obstacle_index = index_in(batch.obstacle_indexes, k)
        swarm = _Swarm(
            memory.seeds[k],
            memory.robots[k],
            memory.peers[k],
            memory.air[k],
            batch.p[k],
            batch.v[k],
            obstacle_index,
            batch.movers[k],
        )
        links = link_lists(swarm.p, obstacle_index, network.rule)
        target = command_box(swarm.v, batch.desired[k], settings.limits).target.reshape(n, d)
        for i in range(n):
            _count_hops(links, k, i, network, hops, passed, queue)
            for j in range(n if settings.limits.leaders == n else 0):
                hops[j] = _ACCESS_POINT if hops[j] == _UNREACHED and j != i else hops[j]
            _listen(swarm, i, hops, passed, settings, network)
        for i in range(n):
            needed = _act(swarm, i, at(target, i), settings, network, constraints, out.violation[k])
            if needed > len(constraints):
                constraints = np.empty(2 * needed, CONSTRAINT)
                _act(swarm, i, at(target, i), settings, network, constraints, out.violation[k])
            store(w[i], load(swarm.robots[i].w))
        report_robots(swarm.robots, network.faults.is_non_cooperative, out, k)
        write_control(
            w.reshape(n * d),
            target.reshape(n * d),
            swarm.v,
            settings.limits,
            out.control[k],
            out.correction[k],
        )


@inline
def _turn(swarm: _Swarm, i: int, settings: Settings) -> Turn:
    p, v = at(swarm.p, i), at(swarm.v, i)
    twin = Twin(p, v, add(p, v, settings.limits.lead), (p, p))
    return Turn(twin, swarm.obstacle_index, settings, swarm.movers)


@helper
def _count_hops(
    links: Lists, w: int, receiver: int, network: Network, hops: Ints, passed: Floats, queue: Ints
) -> None:
    """Search breadth first from the receiver. ``passed`` is what the channel lets through."""
    hops[:] = _UNREACHED
    passed[:] = 1.0
    queue[0] = receiver
    done = 0
    count = 1
    while done < count < len(hops):
        i = queue[done]
        done += 1
        # A liar passes nothing on.
        if i != receiver and network.faults.is_non_cooperative[i]:
            continue
        for slot in span(links.first, i):
            j = links.items[slot]
            is_new = hops[j] == _UNREACHED and j != receiver
            if is_new:
                hops[j] = hops[i] + 1
                queue[count] = j
                count += 1
            if is_new or (network.channel.chances.size and hops[j] == hops[i] + 1):
                share = passed[i] * (1 - channel_loss(network.channel, w, j, i))
                passed[j] = share if is_new else max(passed[j], share)


@helper
def _listen(
    swarm: _Swarm, i: int, hops: Ints, passed: Floats, settings: Settings, network: Network
) -> None:
    """Let robot i hear the newest beacon of each other that has come, and decide."""
    robot = swarm.robots[i]
    peers = swarm.peers[i]
    turn = _turn(swarm, i, settings)
    faults = network.faults
    now = robot.count
    begin(robot, peers, 1)
    for j in range(len(hops)):
        newest = min(now, faults.silent_from) if faults.is_non_cooperative[j] else now
        oldest = max(peers[j].heard, now - len(swarm.air)) if hops[j] != _UNREACHED else newest
        for sent in range(newest - 1, oldest - 1, -1):
            if _has_come(swarm.seed, sent, now, j, i, hops[j], passed[j], network):
                hear(robot, peers[j], swarm.air[sent % len(swarm.air), j], turn)
                break
    decide(robot, peers, turn)


@inline
def _has_come(
    seed: int,
    sent: int,
    now: int,
    sender: int,
    receiver: int,
    hops: int,
    passed: float,
    network: Network,
) -> bool:
    arrives = passed * (1 - network.faults.loss) ** hops
    if arrives < 1 and chance(seed, sent, _LOSS, sender, receiver) >= arrives:
        return False
    delay = 2 * network.delay * hops * chance(seed, sent, _DELAY, sender, receiver)
    return sent + 0.5 + delay < now


@helper
def _act(
    swarm: _Swarm,
    i: int,
    target: Vec,
    settings: Settings,
    network: Network,
    constraints: Array,
    violation: Floats,
) -> int:
    """Write robot i's constraints and count them. If they all fit, solve and speak."""
    robot = swarm.robots[i]
    peers = swarm.peers[i]
    turn = _turn(swarm, i, settings)
    write_constraints(robot, peers, turn, constraints)
    if robot.constraint_count <= len(constraints):
        command(robot, peers, turn, constraints, target)
        if len(violation):
            violation[i] = total_excess(constraints[: robot.constraint_count], target)
        beacon = swarm.air[robot.count % len(swarm.air), i]
        speak(robot, peers, turn, beacon)
        if network.faults.is_non_cooperative[i]:
            beacon.stamp = false_stamp(swarm.seed, robot.clock, i)
    return int(robot.constraint_count)
