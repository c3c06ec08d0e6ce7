"""What a robot remembers, and the numbers of its protocol."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from robust_swarm_env._support.jit import interpreted
from robust_swarm_env._support.records import StoredVec, dtype_of
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env.filters.onboard.parents import (
    NO_STAMP,
    NOT_ASKED,
    Link,
    Node,
    ParentRules,
    require_parents,
)
from robust_swarm_env.filters.onboard.projection import Constraint
from robust_swarm_env.filters.onboard.reporting import Outcome
from robust_swarm_env.filters.onboard.timing import lease_steps
from robust_swarm_env.filters.qp.limits import Limits
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.bodies import Bodies, spacing_of

from .beacon import BEACON, LATTICE, MOST_ROBOTS, MOST_VALUES, VERSION
from .contracts import CONTRACT, MOST_OUTSTANDING, PairState
from .dropping import Member, PeerVotes, Quorums
from .leash import Leashed, length_of

# A request waits this many seconds for its ball.
_PATIENCE = 3.0


class RadioRobot(Node, Member, Leashed, Outcome):
    boot: int
    has_started: bool  # it has had a plane with, and a stamp from, every other
    is_lagging: bool
    offer: Annotated[Array, (CONTRACT, 1)]  # where it reads another's proposal
    is_waiting: bool  # for a plane or a stamp
    is_left_out: bool  # it cannot start, although the radio is good and others have
    waits_for: int  # the set of robots that have long held it up
    is_exposed: bool  # some other robot is behind no plane at all
    jammed: int  # the steps for which it has stood against another robot that stands
    backing: int  # the steps for which it will still give way
    blocked: StoredVec  # what it wanted when it began to
    taut: int  # the steps for which it has pulled on a link while others were jammed
    slackening: int  # the steps for which it will still give slack
    passing: int  # the steps for which the swarm has tried to pass a dropped robot's box


class Cut:
    """A side normal . x <= edge, on which a dropped robot may have promised to stay."""

    normal: StoredVec
    edge: float


class Peer(Link, PairState, PeerVotes):
    """What a robot knows of another."""

    p: StoredVec
    v: StoredVec
    is_resting: bool  # it says that it wants to stay where it is
    # The corners of its box.
    low: StoredVec
    high: StoredVec
    # Once it is dropped: its sides of the base and of our proposals, as they then stood.
    cuts: Annotated[Array, (dtype_of(Cut), 1 + MOST_OUTSTANDING)]
    # The pair's ``Spacing``.
    distance: float
    squash: float
    start: StoredVec  # where it was first heard
    is_answering: bool  # it has spoken to our present boot
    # It stands until it takes a proposal of ours, and the base holds a plane that keeps us from it.
    is_standing: bool
    was_present: bool  # since its last start
    has_restarted: bool  # ever, as we have heard
    has_had_stamp: bool
    awaited: int  # the steps in a row for which it has held us up
    waits_for: int  # the set of robots that have long held it up
    wants_link: bool  # we do
    # Our newest proposal to it, on the lattice.
    axis: Annotated[Ints, ("<i8", 3)]
    level: int
    has_ends: bool
    ends: Annotated[Ints, ("<i8", (2, 3))]
    # Its part in the task.
    age: int
    leg: int
    centre: StoredVec
    value: Annotated[Floats, ("<f4", MOST_VALUES)]


ROBOT, PEER, CONSTRAINT = dtype_of(RadioRobot), dtype_of(Peer), dtype_of(Constraint)


class Settings(NamedTuple):
    limits: Limits
    parents: ParentRules
    quorums: Quorums
    dimensions: int
    unit: float  # of the lattice, in metres
    leash: float  # L
    tracking_error: float


def settings_of(scenario: Scenario, limits: Limits, lease: float | None) -> Settings:
    """Collect the protocol's numbers, or refuse what the radio shield cannot honour."""
    s = scenario
    if s.robots > MOST_ROBOTS:
        raise ValueError(f"robots: a radio beacon has room for {MOST_ROBOTS}, not {s.robots}")
    if s.disturbance:
        raise ValueError("disturbance: the 'radio' shield takes none; cover it by tracking_error")
    patience = max(math.ceil(_PATIENCE / s.dt), 8)
    require_parents(s)
    rules = ParentRules(s.leaders, s.robustness, s.max_malicious, limits.comm_range, patience)
    quorums = Quorums(s.robots, s.max_malicious, lease_steps(s, lease))
    leash = interpreted(length_of)(limits)
    unit = s.comm_range / LATTICE
    return Settings(limits, rules, quorums, s.dimensions, unit, leash, s.tracking_error)


def fresh_memory(indices: Ints, bodies: Bodies, boot: int, mark: int) -> tuple[Array, Array, Array]:
    """Return some robots as they start: themselves, their peers, and their beacons."""
    robots = len(bodies.smaller)
    own, beacons = np.zeros(len(indices), ROBOT), np.zeros(len(indices), BEACON)
    own["index"] = indices
    own["stamp"] = NO_STAMP
    own["boot"] = boot
    peers = np.zeros((len(indices), robots), PEER)
    peers["stamp"] = NO_STAMP
    peers["asked"] = NOT_ASKED
    peers["quiet"] = 2**40
    peers["is_senior"] = indices[:, None] > np.arange(robots)
    spacings = [[interpreted(spacing_of)(bodies, i, j) for j in range(robots)] for i in indices]
    peers["distance"], peers["squash"] = np.moveaxis(np.array(spacings), 2, 0)
    for key, value in {"version": VERSION, "robots": robots, "boot": boot, "mark": mark}.items():
        beacons[key] = value
    beacons["sender"] = indices
    return own, peers, beacons
