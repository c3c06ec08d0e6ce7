"""What the PettingZoo and Gymnasium environments share: a view of the first world."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Array, Floats, Floats32
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.observations import global_state
from robust_swarm_env.simulation.simulator import Simulator

RENDER_MODES = ["human", "rgb_array"]


def unit_box(size: int) -> Box:
    """Return the space [-1, 1]^size."""
    return Box(-1.0, 1.0, (size,), np.float32)


class Face:
    """Gives an environment its state, scenario and pictures."""

    metadata: dict[str, Any]
    render_mode: str | None

    def _show(self, simulator: Simulator, render_mode: str | None) -> None:
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
        self._simulator = simulator
        self._window: Any = None
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "render_fps": max(1, round(1 / simulator.scenario.dt))}
        self.state_space = unit_box(global_state(simulator.world).shape[1])

    @property
    def scenario(self) -> Scenario:
        return self._simulator.scenario

    @property
    def positions(self) -> Floats:
        """A copy of the robots' positions: (robots, dimensions)."""
        return np.array(self._simulator.world.positions[0])

    @property
    def velocities(self) -> Floats:
        """A copy of the robots' velocities: (robots, dimensions)."""
        return np.array(self._simulator.world.velocities[0])

    @property
    def values(self) -> Floats:
        """A copy of each robot's estimate of the leaders' value: (robots, value size)."""
        return np.array(self._simulator.world.values[0])

    @property
    def obstacles(self) -> Floats:
        """A copy of this episode's obstacle table, as a stand-alone shield takes it."""
        return np.array(self._simulator.world.obstacles[0])

    def state(self) -> Floats32:
        """Return the global state, for a centralised critic."""
        return np.asarray(global_state(self._simulator.world)[0])

    def render(self) -> Any:
        """Return an RGB image, or show it in a window, as ``render_mode`` says."""
        if self.render_mode is None:
            return None
        # Imported here so that training never pays for the drawing libraries.
        from robust_swarm_env.rendering.picture import draw
        from robust_swarm_env.rendering.window import Window

        image: Array = draw(self._simulator.world)
        if self.render_mode == "rgb_array":
            return image
        self._window = self._window or Window(self.metadata["render_fps"])
        self._window.show(image)
        return None

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._window = None

    def _refresh_window(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _reset_info(self) -> dict[str, Any]:
        drawn = {"layout_seed": int(self._simulator.layout_seeds[0])}
        return {"cost": 0.0, **(drawn if self.scenario.random_obstacles else {})}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_window": None}
