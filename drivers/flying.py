"""Fly Crazyflies by one ``Pilot``. However a flight ends, the drones stop and land."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats, Ints
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.filters import Pilot, Setpoint, Shield, Status
from robust_swarm_env.filters.setpoint import require_real, steps_to_rest
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.dynamics import steer

from .background import Abort, PendingPolicyCall, signals_noted
from .board import board
from .crazyflie import LARGEST
from .drone import State
from .fleet import TICK, Fleet
from .flight_log import FlightLog
from .stop_key import stop_key

# In seconds: how long a policy may take, and the first time; a drone may lag; and levelling lasts.
_PATIENCE, _FIRST_PATIENCE, _LAGGING, _LEVELLING = 1.0, 120.0, 5.0, 6.0
# A flight ends this far, in metres, before the coordinates do.
_EDGE = 2.0
# In metres: a drone is too far from its setpoint to wait for, and has been moved on the floor.
_ASTRAY, _MOVED = 1.0, 0.1


@dataclass(frozen=True)
class Plan:
    uris: Sequence[str]
    shield: Shield
    player: BatchPolicy
    height: float
    min_battery: float
    seed: int
    positions: Callable[[], Any] | None
    log: Path | None
    controller: str = "mellinger"
    fence: Floats | None = None  # the lowest and the highest corner


def require_drivable(s: Scenario) -> None:
    """Refuse what no driver can honour."""
    require_real(s)
    if s.mover_count:
        raise ValueError("movers: a driver senses none; pass them to a pilot in a loop of your own")


def check_plan(s: Scenario, uris: Sequence[str], height: float) -> None:
    require_drivable(s)
    if len(uris) != s.robots or len(set(uris)) < len(uris):
        raise ValueError(f"--uri: {s.name} needs {s.robots} different ones, in robot order")
    if not 0.1 <= height < LARGEST - _EDGE:
        raise ValueError(f"--height must be from 0.1 to {LARGEST - _EDGE:g} m, got {height}")
    if s.dimensions == 3 and not s.altitude:
        raise ValueError("altitude: a 3-D flight needs a floor and a ceiling")
    if not s.is_double_integrator:
        raise ValueError("dynamics: a drone cannot follow a single integrator's jumps in velocity")
    require_within_packets(s)


def require_within_packets(s: Scenario) -> None:
    places = [*s.goals, *s.leader_goals, s.goal or (0,), (s.exit_y,)]
    for key, size in (
        ("max_speed", s.max_speed),
        ("max_acceleration", s.max_acceleration),
        ("a goal", max(abs(x) for place in places for x in place) + _EDGE),
    ):
        if size > LARGEST:
            raise ValueError(f"{key} is beyond the {LARGEST:g} that a Crazyflie's setpoint holds")


def is_near_the_edge(positions: Floats) -> bool:
    """Return whether a flight must end, before a setpoint's packet overflows."""
    return bool(np.abs(positions).max() > LARGEST - _EDGE)


def fly(plan: Plan) -> dict[str, Any]:
    """Check, take off, fly and land. An early end raises, once the drones are down."""
    with signals_noted() as signals, stop_key() as is_stop_pressed:
        # Until a drone is armed, a signal need not wait for anything.
        signals.at_once = True
        bound = plan.shield.scenario.tracking_error
        options: dict[str, Any] = {"controller": plan.controller, "fence": plan.fence}
        fleet = Fleet(plan.uris, plan.positions, plan.min_battery, signals, bound=bound, **options)
        fleet.is_stop_pressed, flight, trouble = is_stop_pressed, _Flight(plan, fleet), ""
        with board(fleet, lambda: flight.errors):
            try:
                flight.begin(fleet.prepare())
                signals.at_once = False
                fleet.take_off(plan.height)
                flight.steer()
            except Abort as error:
                trouble = str(error)
            except BaseException as error:
                trouble = repr(error)
                raise
            finally:
                signals.at_once = False
                trouble, has_failed = flight.end(trouble)
        if has_failed or (trouble and not signals):
            raise Abort(trouble)
    return flight.summary()


def _outcome(fleet: Fleet, trouble: str, unseen: list[int]) -> str:
    """Add to the reason for the end what else went wrong, and how the drones were last seen."""
    own = [f"{fleet.name(i)} {x.trouble}" for i, x in enumerate(fleet.members) if x.trouble]
    parts = [
        *filter(
            None, dict.fromkeys([trouble, ("emergency stop" if fleet.is_stopped else ""), *own])
        )
    ]
    if unseen:
        states = ", ".join(fleet.members[i].state for i in unseen)
        parts.append(f"drones {unseen} were not seen to land ({states})")
    elif parts and any(drone.state is State.LANDED for drone in fleet.members):
        parts.append("all have landed")
    elif parts:
        parts.append("none took off" if fleet.was_armed else "none was armed")
    return "; ".join(parts)


class _Flight:
    def __init__(self, plan: Plan, fleet: Fleet) -> None:
        self._plan = plan
        self._fleet = fleet
        self._scenario = plan.shield.scenario
        self._setpoint: Setpoint | None = None
        self._called = self._began = self._due = -math.inf
        self.errors = np.full(len(plan.uris), np.nan)
        self._largest = 0.0
        # Each drone's height above its setpoint, summed over the ticks in which it was seen.
        self._offset_sums = np.zeros(len(plan.uris))
        self._offset_counts = np.zeros(len(plan.uris))

    def begin(self, ground: Floats) -> None:
        """Make the pilot, which refuses an unsafe start, and try the policy."""
        s = self._scenario
        plan = self._plan
        if is_near_the_edge(ground):
            raise Abort(f"a drone stands beyond the {LARGEST - _EDGE:g} m that setpoints reach")
        start = np.c_[ground[:, :2], np.full(len(ground), plan.height)]
        self._pilot = Pilot(plan.shield, start[:, : s.dimensions], seed=plan.seed)
        self._links()
        self._levelling()
        self._ask(time.monotonic())
        for now, _ in self._fleet.ticks():
            if self._pending.controls(now, _FIRST_PATIENCE) is not None:
                break
        moved = np.linalg.norm(self._fleet.ground() - ground, axis=1)
        if moved.max() > _MOVED:
            raise Abort(f"{self._fleet.name(moved.argmax())} has moved since its start was checked")
        self._fleet.log = FlightLog(plan.log, s, s.robots)

    def steer(self) -> None:
        pilot = self._pilot
        keeping_up = time.monotonic()
        self._began = keeping_up
        for now, positions in self._fleet.ticks():
            # Until the policy answers, the last setpoint brakes.
            if now >= self._due and (u := self._pending.controls(now, _PATIENCE)) is not None:
                status = self._call(now, positions, u)
                keeping_up = keeping_up if status == Status.LAGGING else now
                held = (
                    [cause for cause in self._setpoint.held_by if cause] if self._setpoint else []
                )
                self._fleet.phase = f"stalled ({held[0]})" if held else str(status)
                self._ask(now)
            if is_near_the_edge(self._send(now, positions)):
                raise Abort(f"a drone is leaving the {LARGEST:g} m that setpoints reach")
            if (self.errors > max(_ASTRAY, 3 * self._scenario.tracking_error)).any():
                raise Abort(f"drone {np.nanargmax(self.errors)} is far from its setpoint")
            if now - keeping_up > _LAGGING:
                raise Abort(f"drone {np.argmax(self.errors)} stays beyond tracking_error")
            if pilot.done or pilot.truncated:
                self._ended = now
                return

    def end(self, trouble: str) -> tuple[str, bool]:
        """Stop and land. Return all that went wrong, and whether any of it befell a drone."""
        fleet = self._fleet
        try:
            if self._setpoint:
                self._stop()
        finally:
            unseen = fleet.land()
            fleet.close()
            trouble = _outcome(fleet, trouble, unseen)
            if fleet.log:
                usual = "the task was done" if self._pilot.done else "max_steps ran out"
                fleet.log.close(trouble or usual, unseen)
        return trouble, bool(unseen) or any(drone.trouble for drone in fleet.members)

    def summary(self) -> dict[str, Any]:
        log = self._fleet.log
        return {
            "done": self._pilot.done,
            "time": self._ended - self._began,
            "largest_error": self._largest,
            "height_offsets": (self._offset_sums / np.maximum(self._offset_counts, 1)).tolist(),
            "setpoints_a_second": min(x.sent / x.offered for x in self._fleet.drones) / TICK,
            "battery": min(x.battery for x in self._fleet.drones),
            "log": str(log.path) if log and log.path else None,
        }

    def _stop(self) -> None:
        s = self._scenario
        fleet = self._fleet
        fleet.phase = "stopping"
        if s.dimensions == 3:
            wait([self._pending.answer], 0.1)
            for now, positions in fleet.ticks(_LEVELLING, watching=False):
                if now >= self._due:
                    # The twins wait for a drone that is no longer with them.
                    is_whole = all(drone.state is State.FLYING for drone in fleet.members)
                    if not is_whole or (u := self._levelling()) is None:
                        break
                    self._call(now, positions, u)
                self._send(now, positions)
        for now, positions in fleet.ticks(s.dt * (steps_to_rest(s, s.max_speed) + 2), False):
            if fleet.is_stopped:
                return
            self._send(now, positions)

    def _levelling(self) -> Floats | None:
        """Return controls that leave no drone above another, or None once none is."""
        s = self._scenario
        world = self._pilot.twins.world
        offsets = world.positions[0, :, None, :2] - world.positions[0, :, :2]
        stacked = np.linalg.norm(offsets, axis=2) < s.tightened.robot_distance - 1e-6
        if stacked.sum() == s.robots:
            return None
        # Of two that are exactly in line, each takes a side by its number.
        offsets[..., 0] += 1e-3 * np.subtract.outer(*[np.arange(s.robots)] * 2)
        headings = np.c_[(offsets * stacked[..., None]).sum(axis=1), np.zeros(s.robots)]
        return steer(s, world.velocities[0], headings) * s.max_control / 2

    def _links(self) -> Ints:
        world = self._pilot.twins.world
        return true_witness(self._scenario, world.positions[0], world.obstacle_index(0)).links

    def _ask(self, now: float) -> None:
        self._pending = PendingPolicyCall(self._plan.player, self._pilot.twins, now)

    def _call(self, now: float, positions: Floats, desired: Floats) -> Status:
        s = self._scenario
        fleet = self._fleet
        setpoint = self._setpoint = self._pilot(positions[:, : s.dimensions], desired, now=now)
        self._called = now
        self._due = now + setpoint.due
        links = self._links()
        for i in range(s.robots):
            if fleet.log:
                parents = links[links[:, 0] == i, 1].tolist()
                fleet.log.status(fleet.wall_time(now), i, str(setpoint.status), parents)
        return setpoint.status

    def _send(self, now: float, positions: Floats) -> Floats:
        """Send each drone its setpoint, and return their positions."""
        assert self._setpoint is not None
        fleet = self._fleet
        d = self._scenario.dimensions
        states = np.zeros((len(positions), 3, 3))
        states[:, 0, 2] = self._plan.height
        states[..., :d] = np.stack(self._setpoint.at(now - self._called), axis=1)
        self.errors = np.linalg.norm(positions - states[:, 0], axis=1)
        # A 2-D scenario's limits do not depend on the height.
        counted = np.linalg.norm((positions - states[:, 0])[:, :d], axis=1)
        self._largest = float(np.fmax.reduce(counted, initial=self._largest))
        offsets = positions[:, 2] - states[:, 0, 2]
        self._offset_sums += np.nan_to_num(offsets)
        self._offset_counts += np.isfinite(offsets)
        for drone, state in zip(fleet.members, states, strict=True):
            drone.follow(state)
        for i, state in enumerate(states):
            if fleet.log:
                fleet.log.commanded(fleet.wall_time(now), i, state)
        return states[:, 0]
