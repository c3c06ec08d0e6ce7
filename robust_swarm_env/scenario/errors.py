"""The error of a scenario."""

from robust_swarm_env._support.schema import (
    one_line,
)


class ScenarioError(ValueError):
    """A scenario that cannot be used. The message names the key and the cause."""

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(one_line(message), *more)
