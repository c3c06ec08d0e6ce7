"""One drone, from arming to disarming: what it is sent in each phase, and after each fault.

Take-off and landing are streamed like the flight. So no single packet matters, and a drone that
loses its link is always stopped by the firmware's watchdog. Each state is entered on a measurement.

    fault               armed      in the air                  on the ground again
    no link             disarm     descend, in case it hears   "no link"
    no position fix     disarm     descend at once             "no fix"
    no thrust, a fall              stop the motors             "fell"
    supervisor stops it disarm     stop the motors             "crashed"
    motors stay on                                             emergency stop
"""

import math
from enum import StrEnum

import numpy as np

from robust_swarm_env._support.types import Floats

from . import vertical
from .crazyflie import LOST, STALE, CrazyflieLink, Supervisor
from .vertical import NEAR_FLOOR


class State(StrEnum):
    NOT_ARMED = "not armed"
    ARMING = "arming"
    ARMED = "armed"
    TAKING_OFF = "taking off"
    FLYING = "flying"
    LANDING = "landing"
    DISARMING = "disarming"
    # How it ended, if it was armed.
    LANDED = "landed"
    STRANDED = "stranded"  # it came to rest above the floor
    FELL = "fell"
    CRASHED = "crashed"
    STOPPED = "stopped"  # by an emergency stop
    NO_FIX = "no fix"
    NO_LINK = "no link"


_ON_GROUND = (State.ARMING, State.ARMED)
_IN_AIR = (State.TAKING_OFF, State.FLYING, State.LANDING)
_BROKEN = Supervisor.TUMBLED | Supervisor.LOCKED | Supervisor.CRASHED
# In seconds: the firmware cuts the motors after this long without a setpoint, and calls a drone
# flying for as long after its last thrust. Before 2024.10.1, disarming it then would lock it.
WATCHDOG = 2.0
# In seconds: a take-off must have begun, a touchdown has lasted, and the supervisor has answered.
_LIFT_OFF, _RESTING, _ANSWER = 1.5, 0.2, 0.3
# In m: a setpoint lies at most this far from the drone, sideways and up or down. After a gap in the
# link, a larger error would throw the drone over.
_SIDEWAYS, _UPWARD = 0.3, 0.15
# In m/s: a drone near the floor is falling, and is at rest.
_FALLING, _STILL = 0.85, 0.1
# In m and s: a controller that is tuned for another weight hovers off its setpoint. A take-off
# also ends with the drone steady for this long, and no farther off than this.
_MOST_OFFSET, _STEADY = 0.14, 1.0
# In seconds: firmware that arms itself disarms every 30 s on the ground, for less than this.
_REARMING = 0.5


class Drone:
    """``trouble`` names the first fault. ``bound`` is the tracking error that a flight allows.

    ``lag`` is the time in seconds by which its controller trails a moving setpoint.
    """

    def __init__(self, link: CrazyflieLink, bound: float = 0.0, lag: float = 0.0) -> None:
        self._lag = lag
        self._disarmed_for = 0.0
        self.link = link
        self.state = State.NOT_ARMED
        self.trouble = ""
        self.floor = 0.0
        self.setpoint = np.zeros((3, 3))
        self._bound = max(bound, 0.1)
        self._fate = State.NOT_ARMED
        self._most_variance = math.inf
        # The seconds in this state, and of those for which it has stood still.
        self._spent = self._still = 0.0
        self._height = self._highest = self._patience = 0.0

    @property
    def is_active(self) -> bool:
        return self.state in (*_ON_GROUND, *_IN_AIR, State.DISARMING)

    @property
    def has_fix(self) -> bool:
        """Without one the estimator goes on by its IMU, and only its variance shows that."""
        return not self.link.variance > self._most_variance

    @property
    def position(self) -> Floats:
        """Its own estimate, or NaN if that is stale or has no fix."""
        return self.link.position * (1.0 if self.has_fix else np.nan)

    def defect(self) -> str:
        """Name what the supervisor holds against flying, if anything."""
        return ((self.link.supervisor or Supervisor(0)) & _BROKEN).name or ""

    def arm(self, place: Floats) -> None:
        self.setpoint[0] = place
        self.floor = float(place[2])
        self._most_variance = 2 * self.link.variance + (self._bound / 2) ** 2
        self._enter(State.ARMING)

    def take_off(self, height: float) -> None:
        if self.state is State.ARMED:
            self._height, self._highest = height, self.floor
            self._enter(State.TAKING_OFF, abs(height - self.floor))

    def follow(self, setpoint: Floats) -> None:
        if self.state is State.FLYING:
            self.setpoint = setpoint.copy()

    def land(self) -> None:
        if self.state in _ON_GROUND:
            self._stop(State.NOT_ARMED)
        elif self.state in (State.TAKING_OFF, State.FLYING):
            self._enter(State.LANDING, max(self.setpoint[0, 2], self._highest) - self.floor)

    def emergency_stop(self) -> None:
        if self.is_active and self._fate is not State.STOPPED:
            self._fate = State.STOPPED
            self._enter(State.DISARMING)

    def tick(self, dt: float) -> None:
        """Let ``dt`` seconds pass, answer any fault, and send what is due."""
        self._spent += dt
        if self.is_active and (self.link.fault or self.link.silence > LOST):
            self._note(f"has no link: {self.link.fault or 'it has fallen silent'}")
        if self.state in _ON_GROUND:
            self._stand_by()
        elif self.state in _IN_AIR:
            self._disarmed_for = 0.0 if self.link.is_armed else self._disarmed_for + dt
            self._check_flight()
        if self.state in _IN_AIR:
            self._fly(dt)
        if self.state is State.DISARMING:
            self._disarm()

    def _stand_by(self) -> None:
        bits = self.link.supervisor
        ready = Supervisor.ARMED | Supervisor.CAN_FLY
        self.link.stop_motors()
        if self.defect():
            self._note(f"is {self.defect().lower()}, so it will not arm; restart it")
        elif not self.has_fix:
            self._note("has lost its position fix")
        elif self.state is State.ARMING:
            self.link.arm()
            if self._spent > _ANSWER and (bits is None or ready in bits):
                self._enter(State.ARMED)

    def _check_flight(self) -> None:
        link = self.link
        z = self.link.position[2]
        is_low = z < self.floor + 2 * NEAR_FLOOR
        self._highest = np.fmax(self._highest, z)
        is_far_below = z < min(self.floor + NEAR_FLOOR, self.setpoint[0, 2] - 2 * NEAR_FLOOR)
        # One that is slow to lift off is far below its setpoint too, but has not come down.
        is_far_below &= self.state is not State.TAKING_OFF or z < self._highest - NEAR_FLOOR / 2
        if self.defect() or not (link.is_armed or self._is_rearming()):
            self._note(f"was stopped by its firmware: {self.defect().lower() or 'disarmed'}")
            self._stop(State.CRASHED)
        elif not self.has_fix:
            self._note("has lost its position fix")
            self._fate = State.NO_FIX
            self.land()
        elif is_far_below or (is_low and link.climb < min(-_FALLING, self.setpoint[1, 2] - 0.4)):
            self._note("fell")
            self._stop(State.FELL)
        elif link.silence > LOST or link.fault:
            self.land()
        elif self.state is State.TAKING_OFF and self._spent > _LIFT_OFF + 5 * self._lag:
            is_stuck = z < self.floor + min(0.05, (self._height - self.floor) / 2)
            if is_stuck or self._spent > self._patience:
                self._note("did not lift off" if is_stuck else "did not reach its height")
                self.land()

    def _is_rearming(self) -> bool:
        arms_itself = Supervisor.ARMS_ITSELF in (self.link.supervisor or Supervisor(0))
        has_flown = self._highest > self.floor + NEAR_FLOOR / 2
        return arms_itself and not has_flown and self._disarmed_for < _REARMING

    def _has_arrived(self, height: float, dt: float) -> bool:
        """Return whether a drone whose setpoint is at the take-off height has followed it."""
        offset = abs(height - self._height)
        is_steady = offset < _MOST_OFFSET and abs(self.link.climb) < _STILL
        self._still = self._still + dt if is_steady else 0.0
        return offset < self._bound / 2 or self._still > _STEADY

    def _fly(self, dt: float) -> None:
        link = self.link
        here = self.link.position
        setpoint = self.setpoint
        is_heard = bool(np.isfinite(here).all())
        # In a short gap the setpoint waits for the drone. After that it goes down regardless.
        if self.state is not State.FLYING and not is_heard and link.silence <= LOST:
            self._spent -= dt
        elif self.state is State.TAKING_OFF:
            is_there = vertical.climb(setpoint, self._height, dt)
            if is_there and self._has_arrived(here[2], dt):
                self._enter(State.FLYING)
        elif self.state is State.LANDING:
            vertical.descend(setpoint, self.floor, dt)
            if self._is_down(here[2] - self.floor, dt):
                return
        sent = setpoint.copy()
        if is_heard:
            # A controller that trails needs this distance to move at the setpoint's speed.
            trail = self._lag * np.abs(setpoint[1])
            reach = trail + np.maximum([_SIDEWAYS, _SIDEWAYS, _UPWARD], 1.5 * self._bound)
            sent[0] = here + (setpoint[0] - here).clip(-reach, reach)
            if self.state is not State.FLYING:
                # It may fall behind, but by enough to show a fall.
                ahead = np.clip(
                    setpoint[0, 2] - here[2], -_UPWARD - trail[2], 3 * _UPWARD + trail[2]
                )
                setpoint[0, 2] = here[2] + ahead
        link.follow(sent)

    def _is_down(self, height: float, dt: float) -> bool:
        """Stop the motors once the drone no longer follows its setpoint down."""
        is_pressing = self.setpoint[0, 2] - self.floor < height - NEAR_FLOOR / 2
        is_still = is_pressing and abs(self.link.climb) < _STILL
        self._still = self._still + dt if is_still else 0.0
        is_on_floor = height < NEAR_FLOOR
        # Higher up it may only be missing its setpoints, until the watchdog would have stopped it.
        is_resting = self._still > (_RESTING if is_on_floor else WATCHDOG + _ANSWER)
        is_below = height < -2 * NEAR_FLOOR and self._fate is State.NO_FIX
        if not (is_resting or is_below or self._spent > self._patience):
            return False
        if self._fate is State.NO_FIX and not self.has_fix:
            self._stop(State.NO_FIX)
        elif is_on_floor:
            self._stop(State.LANDED)
        else:
            self._note(f"came no lower than {height:.2f} m")
            self._stop(State.STRANDED if math.isfinite(height) else State.NO_LINK)
        return True

    def _disarm(self) -> None:
        link = self.link
        bits = self.link.supervisor
        is_heard = link.silence < STALE
        is_overdue = self._spent > 2 * WATCHDOG + LOST
        if bits is None:
            is_off = is_disarmed = self._spent > WATCHDOG + _ANSWER
        else:
            is_off = self._spent > _ANSWER and Supervisor.FLYING not in bits
            is_disarmed = Supervisor.ARMED not in bits or Supervisor.ARMS_ITSELF in bits
        if self._fate is State.STOPPED or self._spent > 2 * WATCHDOG:
            link.emergency_stop()
        else:
            link.stop_motors()
        if is_off:
            link.disarm()
        if is_heard and is_off and is_disarmed:
            self.state = self._fate
        elif is_overdue:
            self._note("was not seen to stop its motors")
            self.state = State.STRANDED if is_heard else State.NO_LINK

    def _stop(self, fate: State) -> None:
        self._fate = fate
        self._enter(State.DISARMING)

    def _enter(self, state: State, distance: float = 0.0) -> None:
        self.state = state
        self._spent = 0.0
        self._still = 0.0
        self._patience = 2 * distance / vertical.SPEED + 2 * WATCHDOG + 10 * self._lag

    def _note(self, trouble: str) -> None:
        self.trouble = self.trouble or trouble
