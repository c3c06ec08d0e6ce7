"""A user's components, which workers and run folders can import by name."""

import robust_swarm_env as rse

_UNSET = object()


class Echo(rse.Task):
    """Keeps the settings that it was given."""

    def __init__(self, first=_UNSET, Second=_UNSET, copy=_UNSET):
        given = {"first": first, "Second": Second, "copy": copy}
        self.settings = {key: value for key, value in given.items() if value is not _UNSET}
