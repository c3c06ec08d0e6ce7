"""Fly Crazyflies by one ``Pilot``. However a flight ends, the drones stop and land."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.filters import Pilot, Setpoint, Shield, Status
from robust_swarm_env.filters.setpoint import require_real, steps_to_rest
from robust_swarm_env.network.witness import true_witness
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world.dynamics import steer

from .background import Abort, PendingPolicyCall, signals_noted
from .board import board
from .crazyflie import LARGEST
from .fleet import Fleet
from .flight_log import FlightLog

# In seconds: how long a policy may take, and the first time; a drone may lag; and levelling lasts.
_PATIENCE, _FIRST_PATIENCE, _LAGGING, _LEVELLING = 1.0, 120.0, 5.0, 6.0
# A flight ends this far, in metres, before the coordinates do.
_EDGE = 2.0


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
    places = [*s.goals, *s.leader_goals, s.goal or (0,), (s.exit_y,)]
    for key, size in (
        ("max_speed", s.max_speed),
        ("max_acceleration", s.max_acceleration),
        ("a goal", max(abs(x) for place in places for x in place) + _EDGE),
    ):
        if size > LARGEST:
            raise ValueError(f"{key} is beyond the {LARGEST:g} that a Crazyflie's setpoint holds")


def fly(plan: Plan) -> dict[str, Any]:
    """Check, take off, fly and land. An early end raises, once the drones are down."""
    with signals_noted() as signals:
        fleet = Fleet(plan.uris, plan.positions, plan.min_battery, signals)
        flight, trouble = _Flight(plan, fleet), ""
        with board(fleet, lambda: flight.errors):
            try:
                flight.begin(fleet.prepare())
                fleet.take_off(plan.height)
                flight.steer()
            except Abort as error:
                trouble = str(error)
            finally:
                unseen = flight.end()
        if unseen:
            trouble += f"{'; ' * bool(trouble)}drones {unseen} were not seen to land"
        elif trouble:
            trouble += "; all have landed" if fleet.phase == "landed" else "; none was armed"
        if trouble and (unseen or not signals):
            raise Abort(trouble)
    return flight.summary()


class _Flight:
    def __init__(self, plan: Plan, fleet: Fleet) -> None:
        self._plan, self._fleet, self._scenario = plan, fleet, plan.shield.scenario
        self._setpoint: Setpoint | None = None
        self._called = self._began = self._due = -math.inf
        self.errors = np.full(len(plan.uris), np.nan)
        self._top, self._largest = plan.height, 0.0

    def begin(self, ground: Floats) -> None:
        """Make the pilot, which refuses an unsafe start, and try the policy."""
        s, plan = self._scenario, self._plan
        if np.abs(ground).max() > LARGEST - _EDGE:
            raise Abort(f"a drone stands beyond the {LARGEST - _EDGE:g} m that setpoints reach")
        start = np.c_[ground[:, :2], np.full(len(ground), plan.height)]
        self._pilot = Pilot(plan.shield, start[:, : s.dimensions], seed=plan.seed)
        self._ask(time.monotonic())
        for now, _ in self._fleet.ticks():
            if self._pending.controls(now, _FIRST_PATIENCE) is not None:
                break
        self._fleet.log = FlightLog(plan.log, s, s.robots)

    def steer(self) -> None:
        pilot, keeping_up = self._pilot, time.monotonic()
        self._began = keeping_up
        for now, positions in self._fleet.ticks():
            # Until the policy answers, the last setpoint brakes.
            if now >= self._due and (u := self._pending.controls(now, _PATIENCE)) is not None:
                status = self._call(now, positions, u)
                keeping_up = keeping_up if status == Status.LAGGING else now
                self._fleet.phase = str(status)
                self._ask(now)
            if np.abs(self._send(now, positions)).max() > LARGEST - _EDGE:
                raise Abort(f"a drone is leaving the {LARGEST:g} m that setpoints reach")
            if now - keeping_up > _LAGGING:
                raise Abort(f"drone {self.errors.argmax()} stays beyond tracking_error")
            if pilot.done or pilot.truncated:
                self._ended = now
                return

    def end(self) -> list[int]:
        """Stop and land. Return the drones that were not seen to."""
        fleet = self._fleet
        try:
            if self._setpoint:
                self._stop()
        finally:
            unseen = fleet.land(self._top)
            fleet.close()
            if fleet.log:
                fleet.log.close()
        return unseen

    def summary(self) -> dict[str, Any]:
        log = self._fleet.log
        return {
            "done": self._pilot.done,
            "time": self._ended - self._began,
            "largest_error": self._largest,
            "log": str(log.path) if log and log.path else None,
        }

    def _stop(self) -> None:
        s, fleet = self._scenario, self._fleet
        fleet.phase = "stopping"
        if s.dimensions == 3:
            wait([self._pending.answer], 0.1)
            for now, positions in fleet.ticks(_LEVELLING, watching=False):
                if now >= self._due:
                    if (u := self._levelling()) is None:
                        break
                    self._call(now, positions, u)
                self._send(now, positions)
        for now, positions in fleet.ticks(s.dt * (steps_to_rest(s, s.max_speed) + 2), False):
            self._top = self._send(now, positions)[:, 2].max()

    def _levelling(self) -> Floats | None:
        """Return controls that leave no drone above another, or None once none is."""
        s, world = self._scenario, self._pilot.twins.world
        offsets = world.positions[0, :, None, :2] - world.positions[0, :, :2]
        stacked = np.linalg.norm(offsets, axis=2) < s.tightened.robot_distance - 1e-6
        if stacked.sum() == s.robots:
            return None
        # Of two that are exactly in line, each takes a side by its number.
        offsets[..., 0] += 1e-3 * np.subtract.outer(*[np.arange(s.robots)] * 2)
        headings = np.c_[(offsets * stacked[..., None]).sum(axis=1), np.zeros(s.robots)]
        return steer(s, world.velocities[0], headings) * s.max_control / 2

    def _ask(self, now: float) -> None:
        self._pending = PendingPolicyCall(self._plan.player, self._pilot.twins, now)

    def _call(self, now: float, positions: Floats, desired: Floats) -> Status:
        s, fleet, world = self._scenario, self._fleet, self._pilot.twins.world
        setpoint = self._setpoint = self._pilot(positions[:, : s.dimensions], desired, now=now)
        self._called, self._due = now, now + setpoint.due
        links = true_witness(s, world.positions[0], world.obstacle_index(0)).links
        for i in range(s.robots):
            if fleet.log:
                parents = links[links[:, 0] == i, 1].tolist()
                fleet.log.status(fleet.wall_time(now), i, str(setpoint.status), parents)
        return setpoint.status

    def _send(self, now: float, positions: Floats) -> Floats:
        """Send each drone its setpoint, and return their positions."""
        assert self._setpoint is not None
        fleet, d = self._fleet, self._scenario.dimensions
        states = np.zeros((len(positions), 3, 3))
        states[:, 0, 2] = self._plan.height
        states[..., :d] = np.stack(self._setpoint.at(now - self._called), axis=1)
        self.errors = np.linalg.norm((positions - states[:, 0])[:, :d], axis=1)
        self._largest = float(np.fmax.reduce(self.errors, initial=self._largest))
        for drone, state in zip(fleet.drones, states.clip(-LARGEST, LARGEST), strict=True):
            drone.follow(state)
        for i, state in enumerate(states):
            if fleet.log:
                fleet.log.commanded(fleet.wall_time(now), i, state)
        return states[:, 0]
