"""A test flight of one drone, which checks a lab's set-up and measures the tracking error."""

import numpy as np

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator

# In seconds: it hovers, and then darts to each corner of a square in this time.
HOVERING, _LEG = 3.0, 1.5
# In m: half the side of that square, and an error at which the test gives up.
REACH, _BOUND = 0.4, 0.4
_CORNERS = REACH * np.array([[1, 1], [-1, 1], [-1, -1], [1, 1], [1, -1], [0, 0]])


def hover_scenario(like: Scenario) -> Scenario:
    """Return an empty field for one drone, with the dynamics of a scenario."""
    limits = {key: getattr(like, key) for key in ("dt", "max_speed", "max_acceleration")}
    steps = round((HOVERING + _LEG * (len(_CORNERS) + 1)) / like.dt)
    # A shield needs a range that one step cannot cross, even with no one to link to.
    reach = 3 * (_BOUND + like.dt * like.max_speed)
    alone = {"robots": 1, "leaders": 1, "max_malicious": 0, "comm_range": reach + 1}
    own = {"name": "hover", "tracking_error": _BOUND, "max_steps": steps}
    return load_scenario(limits | alone | own)


class Darting:
    """The test's policy. It changes course as hard as the limits allow."""

    def __init__(self) -> None:
        self._home: Floats | None = None

    def __call__(self, twins: Simulator) -> Floats:
        s = twins.scenario
        world = twins.world
        self._home = world.positions.copy() if self._home is None else self._home
        leg = int((world.time[0] - HOVERING) // _LEG)
        aim = self._home + (_CORNERS[min(leg, len(_CORNERS) - 1)] if leg >= 0 else 0)
        # Bring the point at which it would stop to the aim, in one step.
        wanted = (aim - world.positions - s.integrator.lead * world.velocities) / s.dt / s.max_speed
        return np.asarray(s.integrator.action_for(wanted.clip(-1, 1), world.velocities))
