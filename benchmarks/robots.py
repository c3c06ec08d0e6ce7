"""Safety on simulated Crazyflies and wheeled robots, with 20 ms of delay and 5 mm of noise."""

from typing import Any

import numpy as np
from common import Row

import robust_swarm_env as rse
from robust_swarm_env.agents.scripted import STRESS
from robust_swarm_env.train import Robot, evaluate
from robust_swarm_env.train.robots.config import ROBOTS

SCENARIOS = {"crazyflie": "crazyflie", "differential-drive": "wheeled"}


class Held(Robot):
    """Holds the sixth robot of each swarm of eight still, from the 2nd second to the 5th."""

    def __init__(self, inner: Robot) -> None:
        self._inner, self.rate = inner, inner.rate

    def reset(self, positions: Any, dt: float) -> None:
        self._inner.reset(positions, dt)
        self._last, self._dt, self._time = positions, dt, 0.0

    def step(self, positions: Any, velocities: Any, accelerations: Any) -> Any:
        self._time += self._dt
        held = (np.arange(len(positions)) % 8 == 5)[:, None] & (2 <= self._time < 5)
        moved = self._inner.step(
            np.where(held, self._last, positions), velocities * ~held, accelerations * ~held
        )
        self._last = np.where(held, self._last, moved)
        return self._last


def measure(
    what: str, policies: list[str], episodes: int, s: rse.Scenario, robot: Any, **rig: float
) -> Row:
    found = [
        episode
        for policy in policies
        for episode in evaluate(
            policy, s, episodes=episodes, robot=robot, noise=0.005, delay=0.02, workers=1, **rig
        ).episodes
    ]
    return {
        "what": f"{s.name}, {what}",
        "bound": s.tracking_error,
        "episodes": len(found),
        **{key: sum(episode[key] for episode in found) for key in ("unsafe", "success")},
        **{key: np.mean([episode[key] for episode in found]) for key in ("time", "lagging")},
        "error": max(episode["largest_error"] for episode in found),
    }


def run() -> list[Row]:
    rows = []
    for robot, name in SCENARIOS.items():
        told = rse.load_scenario(name)
        for s in (told, rse.load_scenario(told, tracking_error=0)):
            rows.append(
                measure("stress", list(STRESS), 17, rse.load_scenario(s, max_steps=100), robot)
            )
            rows.append(measure("trained", ["pretrained"], 100, s, robot))
        roomy = rse.load_scenario(told, room_to_stop=True)
        rows.append(measure("room to stop", ["pretrained"], 100, roomy, robot))
        for what, s in (("one held", told), ("one held, room to stop", roomy)):
            rows.append(measure(what, ["pretrained"], 50, s, Held(ROBOTS[robot]())))
    windy = measure(
        "wind 1 m/s", ["pretrained"], 50, rse.load_scenario("crazyflie"), "crazyflie", wind=1.0
    )
    return [*rows, windy]
