"""Each fault in each phase, against the firmware's rules, on simulated time."""

import math

import numpy as np
import pytest

from robust_swarm_env.drivers.crazyflie import CONTROLLER_LAGS, CONTROLLERS, STALE, Supervisor
from robust_swarm_env.drivers.crazyswarm import RosDrone
from robust_swarm_env.drivers.drone import Drone, State
from robust_swarm_env.train.robots._controllers import Airframe
from robust_swarm_env.train.robots.firmware import TICK, Firmware

DT, HOVER = 0.02, np.array([[0, 0, 1.0], [0] * 3, [0] * 3])
MOMENTS = np.arange(0.1, 9.5, 1.0)


class Body(Firmware):
    def __init__(self):
        super().__init__(np.zeros(2))
        self.controller = 2
        self.wait(1)

    def wait(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.move(self.now + TICK)
        return self.state[0, 2]


class Link:
    fault, is_cut = "", False

    def __init__(self):
        self.body = Body()
        self.hear()

    def hear(self):
        body = self.body
        if not self.is_cut:
            self.heard, self.estimate, self.variance = body.now, body.estimate, body.variance
            self.supervisor, self.climb = Supervisor(body.supervisor), body.estimate[1, 2]
        self.silence, self.is_armed = body.now - self.heard, Supervisor.ARMED in self.supervisor
        self.position = self.estimate[0] * (1 if self.silence < STALE else math.nan)

    def __getattr__(self, name):
        body = self.body
        calls = {"arm": lambda: body.arm(True), "disarm": lambda: body.arm(False)}
        calls |= {"stop_motors": lambda: body.follow(None), "follow": body.follow}
        call = (calls | {"emergency_stop": body.emergency_stop})[name]
        return lambda *given: self.is_cut or call(*given)


def fly(name="", value=None, at=0.0, lasts=math.inf, land_at=4.5, controller="mellinger", **body):
    """Arm, take off, hover and land, as a fleet does. Return the drone and what became of it."""
    link = Link()
    vars(link.body).update(body, controller=CONTROLLERS[controller])
    drone = Drone(link, 0.12, CONTROLLER_LAGS.get(controller, 0))
    target, states = link if name == "is_cut" else link.body, set()
    drone.arm(link.position)
    for time in np.arange(0, 30, DT):
        if name == "emergency" and time >= at:
            drone.emergency_stop()
        elif name:
            setattr(target, name, value if at <= time < at + lasts else not value)
        (drone.land if drone.trouble or time >= land_at else lambda: drone.take_off(1.0))()
        drone.follow(HOVER)
        drone.tick(DT)
        link.body.wait(DT)
        link.hear()
        states.add(drone.state)
        if not drone.is_active:
            break
    assert not drone.is_active
    link.body.wait(2.5)
    assert not link.body.report["motors"]
    return drone, link.body.report | {"ended": time, "states": states}


def test_a_clean_flight_leaves_older_firmware_unlocked():
    drone, report = fly()
    assert (drone.state, drone.trouble, report["flew"]) == (State.LANDED, "", True)
    assert (report["armed"], report["locked"], report["impact"] < 0.4) == (False, False, True)


@pytest.mark.parametrize(("name", "value"), [("is_cut", True), ("has_fix", False)])
@pytest.mark.parametrize("lasts", [0.4, 0.95])
def test_a_short_fault_is_survived(name, value, lasts):
    for at in MOMENTS:
        drone, report = fly(name, value, at, lasts)
        # With no fix at the touchdown, no landing can be confirmed.
        unsure = [State.NO_FIX] * bool(name == "has_fix" and at > 6)
        assert drone.state in (State.LANDED, State.NOT_ARMED, *unsure), at
        assert (report["impact"] < 1, report["locked"]) == (True, False), at


@pytest.mark.parametrize(
    ("name", "value", "state"),
    [
        ("is_cut", True, State.NO_LINK),
        ("has_fix", False, State.NO_FIX),
        ("has_thrust", False, State.FELL),
        ("is_tumbled", True, State.CRASHED),
        ("emergency", None, State.STOPPED),
    ],
)
@pytest.mark.slow
def test_a_lasting_fault_stops_the_motors_and_is_never_called_a_landing(name, value, state):
    assert fly(name, value, 3.5)[0].state is state
    for at in MOMENTS:
        drone, report = fly(name, value, at)
        assert drone.state is not State.LANDED or report["impact"] < 1, at
        assert name != "has_fix" or report["impact"] < 1, at


AIRFRAMES = {
    "stock": Airframe(),
    "with a deck": Airframe(mass=0.0317),
    "heavy": Airframe(mass=0.039),
    "brushless": Airframe(0.0393, 0.0393, 0.8),
}


@pytest.mark.parametrize("airframe", AIRFRAMES)
@pytest.mark.parametrize("controller", ["mellinger", "pid", "indi"])
def test_a_healthy_drone_flies_whatever_its_controller_and_weight(controller, airframe):
    drone, report = fly(land_at=11, controller=controller, airframe=AIRFRAMES[airframe])
    assert (drone.state, drone.trouble) == (State.LANDED, "")
    assert State.FLYING in report["states"]
    assert report["impact"] < 0.6


@pytest.mark.parametrize("controller", ["pid", "indi"])
def test_a_fall_is_noticed_under_a_controller_that_trails(controller):
    for at in (2.5, 8):
        assert (
            fly("has_thrust", False, at, land_at=11, controller=controller)[0].state is State.FELL
        )


def test_a_drone_that_arms_itself_again_has_not_crashed():
    for moment in np.arange(1.2, 1.5, 0.02):
        drone, _ = fly(arms_itself=True, armed_at=moment - 30)
        assert (drone.state, drone.trouble) == (State.LANDED, ""), moment


def test_it_lands_gently_from_any_moment():
    assert max(fly(land_at=at)[1]["impact"] for at in MOMENTS) < 0.6


def test_the_firmware_s_rules():
    def hovering():
        body = Body()
        body.arm(True)
        for _ in range(100):
            body.follow(HOVER)
            body.wait(DT)
        return body

    silent, called_off, disarmed, outranked = (hovering() for _ in range(4))
    assert (silent.wait(1.9) > 0.9, silent.wait(1), silent.report["locked"]) == (True, 0, True)
    called_off.notify_setpoints_stop()
    assert (called_off.wait(1), called_off.report["crashed"]) == (0, True)
    disarmed.arm(False)
    assert disarmed.report["locked"]
    outranked.land(0, 0.5)
    assert outranked.wait(1) > 0.9
    planned = Body()
    planned.arm(True)
    planned.take_off(1, 2)
    assert planned.wait(10) > 0.9


class Server:
    """Crazyswarm2's services, of which the call with the number ``lost`` does not arrive."""

    def __init__(self, body, lost=-1, is_there=True):
        self.body, self.lost, self.is_there = body, lost, is_there

    def has(self, name):
        return self.is_there

    def call(self, name, **fields):
        self.lost -= 1
        if self.lost != -1:
            getattr(self.body, {"takeoff": "take_off"}.get(name, name))(*fields.values())


@pytest.mark.parametrize("lost", [*range(-1, 6), "all", "no services"])
def test_a_ros_drone_takes_off_and_lands_whichever_call_is_lost(lost):
    body = Body()
    # An earlier program ended on a setpoint.
    body.follow(None)
    server = Server(body, lost=1)
    drone = RosDrone(server, body.wait, body.follow)
    assert drone.take_off(1.0, lambda: False)
    body.follow(HOVER)
    server.lost, server.is_there = lost if isinstance(lost, int) else -1, lost != "no services"
    if lost == "all":
        server.call = lambda *_, **__: None
    assert drone.land(HOVER.copy())
    body.wait(2.5)
    assert (body.report["impact"] < 1, body.report["motors"]) == (True, False)


def test_a_ros_drone_that_stays_down_is_not_said_to_fly():
    body = Body()
    body.has_thrust = False
    assert not RosDrone(Server(body), body.wait, body.follow).take_off(1.0, lambda: False)
