"""A user's components, which workers and run folders can import by name."""

import robust_swarm_env as rse
from robust_swarm_env.filters import Shield

_UNSET = object()


class Echo(rse.Task):
    """Keeps the settings that it was given."""

    def __init__(self, first=_UNSET, Second=_UNSET, copy=_UNSET):
        given = {"first": first, "Second": Second, "copy": copy}
        self.settings = {key: value for key, value in given.items() if value is not _UNSET}


class Slow(Shield):
    """It does not call the base's ``__init__``."""

    def __init__(self, scenario, share: float = 0.5):
        self.share = share

    def filter(self, p, v, desired, obstacles, movers):
        desired *= self.share
        return desired


class Speeds(rse.Task):
    """Its metrics have names that are easily taken for ours."""

    def episode_metrics(self, world):
        values = {"speed": 5, "speed_low": 1, "consensus": 2, "set_robustness": 3, "clearance": 4}
        return {name: value + 0 * world.time for name, value in values.items()}
