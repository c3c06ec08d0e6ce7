"""The pilot of a ROS 2 node: it turns poses, beacons and wishes into the next command."""

import math
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.agents.policies import BatchPolicy
from robust_swarm_env.filters import RobotPilot, Setpoint, Status, UnsafeStartError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

from ._ros_topics import Topics
from .background import Abort, PendingPolicyCall
from .crazyflie import LARGEST
from .flying import is_near_the_edge
from .ros_outputs import Pose, wanted_velocity
from .wheels import AHEAD

# In seconds: how long a policy may take, and a time by which any setpoint has come to rest.
_PATIENCE, _AT_REST = 5.0, 1e3


class Steering:
    _pilot: RobotPilot

    def __init__(
        self,
        topics: Topics,
        scenario: Scenario,
        player: BatchPolicy | None,
        options: dict[str, Any],
    ) -> None:
        self._topics = topics
        self._scenario = scenario
        self._player = player
        self._options = options
        self._me = options["index"]
        self._key = Path(options["key_file"]).read_bytes().strip() if options["key_file"] else None
        self._stalled_pairs: list[tuple[int, int]] = []
        self._setpoint: Setpoint | None = None
        self._pending: PendingPolicyCall | None = None
        self._called = -math.inf
        self._logged = -math.inf
        self._height = 0.0
        # The latest setpoints, as far back as a pose may date: a time and a position each.
        ticks = math.ceil(options["pose_timeout"] * options["rate"]) + 2
        self._history = deque[Floats](maxlen=min(ticks, 10_000))

    @property
    def has_setpoint(self) -> bool:
        return self._setpoint is not None

    def begin(self, pose: Pose) -> None:
        """Make the pilot, and compile all that it needs."""
        s = self._scenario
        options = self._options
        self._height = options["height"] or float(pose.position[2])
        place = np.append(pose.position[:2], self._height)
        if self._topics.is_drone and is_near_the_edge(place):
            raise Abort(f"the drone stands too near the {LARGEST:g} m that setpoints reach")
        given = options["run"], self._key, options["lease"]
        # A twin that starts at the point that follows it asks for no motion.
        ahead = place + AHEAD * pose.axes[0] if self._topics.is_differential else place
        keys = options["keys"] or None
        try:
            self._pilot = RobotPilot(s, self._me, ahead[: s.dimensions], *given, keys=keys)
        except UnsafeStartError:
            self._pilot = RobotPilot(s, self._me, place[: s.dimensions], *given, keys=keys)

    def try_policy(self) -> None:
        """A script may compile at its first call."""
        if self._player:
            with suppress(ValueError):
                trial = Simulator(self._scenario)
                trial.reset([0])
                self._player.act(trial)

    def next_state(self) -> Floats:
        """Call the pilot if a step is due, and return the setpoint as it is now."""
        now = self._topics.now()
        if now < self._called:
            raise ValueError("the clock went back; start all nodes anew, with another run")
        is_due = not self._setpoint or now >= self._called + self._setpoint.due
        # Until the policy answers, the last setpoint brakes.
        if is_due and (desired := self._desired(now)) is not None:
            self._call(now, desired)
        state = self.state_at(now)
        self._history.append(np.array([now, *state[0]]))
        return state

    def send(self, state: Floats) -> None:
        """Publish and log what ``next_state`` has returned."""
        now = float(self._history[-1][0])
        self._topics.send(state, self._pose_at(now))
        self._topics.log.commanded(now, self._me, state)
        pose = self._topics.fresh_pose()
        if pose and pose.time > self._logged:
            self._topics.log.measured(pose.time, self._me, pose.position, pose.yaw)
            self._logged = pose.time

    def state_at(self, time: float) -> Floats:
        """Return the setpoint's position, velocity and acceleration in 3-D, as rows."""
        assert self._setpoint is not None
        state = np.zeros((3, 3))
        state[0, 2] = self._height
        seconds = min(time - self._called, _AT_REST)
        state[:, : self._scenario.dimensions] = self._setpoint.at(seconds)
        return state

    def _pose_at(self, now: float) -> Pose | None:
        """Move the pose on as its setpoint has moved since its stamp, so the error stays true."""
        pose = self._topics.fresh_pose()
        if not (pose and self._history):
            return pose
        present = self.state_at(now)[0]
        times, *axes = np.transpose([*self._history, [now, *present]])
        then = [np.interp(pose.time, times, axis) for axis in axes]
        return pose._replace(position=pose.position + present - then)

    def _desired(self, now: float) -> Floats | None:
        s = self._scenario
        if self._pending:
            controls = self._pending.controls(now, _PATIENCE)
            return None if controls is None else controls[self._me]
        velocity = np.zeros(3)
        pose = self._topics.fresh_pose()
        command = self._topics.fresh_command()
        if pose and command is not None:
            velocity = wanted_velocity(command, pose, self._topics.is_differential)
            velocity = velocity if np.isfinite(velocity).all() else np.zeros(3)
            velocity /= max(np.abs(velocity[: s.dimensions]).max() / s.max_speed, 1)
        if s.is_double_integrator and self._setpoint:
            ahead = self.state_at(self._called + self._setpoint.due + 0.3 * s.dt)[1]
            velocity = (velocity - ahead) / s.integrator.lag
        return np.pad(velocity[: s.dimensions], (0, s.message_size))

    def _call(self, now: float, desired: Floats) -> None:
        topics = self._topics
        pilot = self._pilot
        pose = self._pose_at(now)
        measured = pose and pose.position[: self._scenario.dimensions]
        setpoint = self._setpoint = pilot(measured, desired, topics.take_beacons(), now)
        self._called = now
        self._pending = None
        topics.broadcast(setpoint.beacon)
        is_done = pilot.done and self._player is not None
        if not pose:
            topics.say("stale")
        elif is_done and setpoint.status in (Status.PASSED, Status.CORRECTED):
            topics.say("done")
        else:
            topics.say(str(setpoint.status))
        topics.say_held_by(str(setpoint.held_by))
        if pilot.stalled_pairs != self._stalled_pairs:
            self._stalled_pairs = pilot.stalled_pairs
            topics.say_who_waits(self._stalled_pairs)
        topics.log.status(now, self._me, topics.status, pilot.parents)
        if self._player and pilot.twins and not is_done:
            self._pending = PendingPolicyCall(self._player, pilot.twins, now)
