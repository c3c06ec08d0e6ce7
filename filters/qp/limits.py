"""The numbers of a shield, and the stop-point view of the dynamics.

With T = max_speed / max_acceleration, write the control as u = (w - v) / T, so that w is a
velocity command, and let q = p + (T - dt / 2) v be the *stop point*. With u held over a step,
q+ = q + dt w exactly, w = 0 brakes, and the path stays in the convex hull of p, q and q+.
A single integrator has q = p and u = w. A robot of another simulator, which drag brakes, has u = w
too, but a lead of its own. ``docs/guarantee.md`` has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_swarm_env._support.jit import inline, kernel
from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.links import LinkRule
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.bodies import Bodies, bodies_of

# The room kept from each limit by default, in metres.
MARGIN = 1e-4
# A gap this far below zero, in metres, is rounding and not a breach.
ROUNDING = 1e-10
# Top speed as float32 can be this much faster.
TOP_SPEED = 1 + 1.5e-7


class Limits(NamedTuple):
    """What compiled code needs to know, in SI units."""

    dt: float
    lag: float  # T; 0 for a single integrator
    lead: float  # T - dt / 2; 0 for a single integrator
    max_speed: float
    comm_range: float
    robot_distance: float
    obstacle_clearance: float
    gain: float  # of the distance constraints, in 1/s
    link_gain: float
    margin: float
    reach: float  # the largest |w| that the boxes allow
    leaders: int
    robustness: int
    sight: float  # the room that links keep from obstacles, or THROUGH_WALLS
    room_to_stop: bool  # any robot may stop dead
    bodies: Bodies  # each robot's own distances; the two above are the largest
    # The next velocity is kept * v + response * w, and no axis of it is above top_speed.
    kept: float
    response: float
    top_speed: float


class Box(NamedTuple):
    """The actuator's limits on w, and the desired w within them. Each is (robots * d,)."""

    target: Floats
    lower: Floats
    upper: Floats


def limits_of(scenario: Scenario, gain: float, link_gain: float, margin: float) -> Limits:
    """Collect a scenario's limits, or refuse those under which the proof fails."""
    s = scenario
    kept = scenario.tightened
    reach = s.max_speed * math.sqrt(s.dimensions)
    if 2 * s.dt * reach >= kept.comm_range - margin:
        raise ValueError(
            f"dt: in one step of {s.dt:g} s two robots can part by {2 * s.dt * reach:g} m, "
            f"which the guarantee needs to be below comm_range = {kept.comm_range:g}"
        )
    lag = s.integrator.lag
    braked = max(1 - s.dt / lag, 1e-9) if lag else 0.0
    return Limits(
        dt=s.dt,
        lag=lag,
        lead=s.integrator.lead,
        max_speed=s.max_speed,
        comm_range=kept.comm_range,
        robot_distance=kept.robot_distance,
        obstacle_clearance=kept.obstacle_clearance,
        gain=float(gain),
        link_gain=float(link_gain),
        margin=float(margin),
        reach=reach,
        leaders=s.leaders if s.robustness else s.robots,
        robustness=s.robustness,
        sight=kept.sight,
        room_to_stop=s.room_to_stop,
        bodies=bodies_of(s),
        kept=braked,
        response=1 - braked,
        top_speed=s.max_speed,
    )


def agreed_on(scenario: Scenario, limits: Limits) -> tuple[object, ...]:
    """Return what two robots must share for the same constraints. Newer keys count only if set."""
    s = scenario
    newer = (s.room_to_stop, s.radii, s.downwash)
    return (*limits[: limits._fields.index("room_to_stop")], *(newer if any(newer) else ()))


@inline
def link_rule(limits: Limits) -> LinkRule:
    return LinkRule(limits.comm_range, limits.sight)


@kernel
def command_box(v: Floats, desired: Floats, limits: Limits) -> Box:
    """Return the box |w| <= V and |w - v| <= V, and the w of the desired control."""
    n, d = v.shape
    top = limits.max_speed
    target, lower, upper = np.empty(n * d), np.empty(n * d), np.empty(n * d)
    for i in range(n):
        for axis in range(d):
            k = i * d + axis
            wanted = desired[i, axis]
            speed = 0.0
            if limits.lag:
                wanted = v[i, axis] + limits.lag * wanted
                # A measured speed may exceed the limit; w = 0 must stay in the box.
                speed = min(max(v[i, axis], -top), top)
            lower[k] = max(-top, speed - top)
            upper[k] = min(top, speed + top)
            target[k] = min(max(wanted, lower[k]), upper[k])
    return Box(target, lower, upper)


@inline
def narrow_box(box: Box, bounds: Floats) -> None:
    """Keep a box within each robot's own ``bounds`` (robots * d, 2), which hold w = 0."""
    for k in range(len(bounds)):
        box.lower[k] = max(box.lower[k], bounds[k, 0])
        box.upper[k] = min(box.upper[k], bounds[k, 1])
        box.target[k] = min(max(box.target[k], box.lower[k]), box.upper[k])


@inline
def write_control(
    w: Floats, target: Floats, v: Floats, limits: Limits, control: Floats, correction: Floats
) -> None:
    """Turn the command w into the control, and its distance from ``target`` into the correction."""
    n, d = v.shape
    lag = limits.lag if limits.lag else 1.0
    top = limits.max_speed / lag
    for i in range(n):
        for axis in range(d):
            k = i * d + axis
            speed = v[i, axis] if limits.lag else 0.0
            control[i, axis] = min(max((w[k] - speed) / lag, -top), top)
            correction[i, axis] = (w[k] - target[k]) / lag
