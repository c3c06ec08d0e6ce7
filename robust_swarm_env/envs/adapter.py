"""What all environments share: a view of a world, and a way to change the scenario."""

import math
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box

from robust_swarm_env._support.schema import unknown
from robust_swarm_env._support.types import Array, Bools, Floats, Floats32, Ints
from robust_swarm_env.network.inbox import NOBODY, link_matrix, neighbors_of
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.components import import_named
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.observations import global_state, observation_shapes
from robust_swarm_env.simulation.simulator import Simulator

RENDER_MODES = ["human", "rgb_array"]
_ROBOT_KEYS = ("robot", "noise", "delay", "wind")


def unit_box(size: int) -> Box:
    """Return the space [-1, 1]^size."""
    return Box(-1.0, 1.0, (size,), np.float32)


def render_fps(scenario: Scenario) -> float:
    """Return the frame rate of real time, as an integer where it is one."""
    rate = 1 / scenario.dt
    return round(rate) if math.isclose(rate, round(rate)) else rate


def simulator_with_robots(
    scenario: ScenarioSource, worlds: int, shield: Any, keywords: dict[str, Any]
) -> Simulator | None:
    """Take the robot's keywords out of ``keywords``. Return its simulator, if they name one."""
    given = {key: value for key in _ROBOT_KEYS if (value := keywords.pop(key, None))}
    if not given:
        return None
    make = import_named("robust_swarm_env.train.robots.tracking:tracked_simulator", "robot")
    return cast(Simulator, make(load_scenario(scenario, **keywords), worlds, shield, **given))


class Adapter:
    """Gives an environment its state, scenario and pictures."""

    metadata: dict[str, Any]
    render_mode: str | None
    # The world to show; a batch shows all.
    shown: Any = 0
    _window: Any = None

    def _show(self, simulator: Simulator, render_mode: str | None) -> None:
        if render_mode not in (None, *RENDER_MODES):
            raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
        self.simulator = simulator
        self.render_mode = render_mode
        self._describe()

    def _describe(self) -> None:
        self._described = self.scenario
        self.metadata = {**self.metadata, "render_fps": render_fps(self.scenario)}
        self.state_space = unit_box(global_state(self.simulator.world).shape[1])

    def set_scenario(self, scenario: ScenarioSource | None = None, **overrides: Any) -> None:
        """Change the scenario, or some of its keys, from the next episode on.

        The spaces must stay as they are. The worlds of a batch share a scenario, so its next step
        truncates the episodes that are running.
        """
        simulator = self.simulator
        latest = simulator.upcoming[0] if simulator.upcoming else simulator.scenario
        loaded = load_scenario(latest if scenario is None else scenario, **overrides)
        simulator.change(loaded, simulator.shield and simulator.shield.refit(loaded))

    @property
    def scenario(self) -> Scenario:
        return self.simulator.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioSource) -> None:
        self.set_scenario(scenario)

    @property
    def positions(self) -> Floats:
        """A copy of the robots' positions: (robots, dimensions)."""
        return np.array(self.simulator.world.positions[self.shown])

    @property
    def velocities(self) -> Floats:
        """A copy of the robots' velocities: (robots, dimensions)."""
        return np.array(self.simulator.world.velocities[self.shown])

    @property
    def values(self) -> Floats:
        """A copy of each robot's estimate of the leaders' value: (robots, value size)."""
        return np.array(self.simulator.world.values[self.shown])

    @property
    def bounds(self) -> Floats:
        """Under ``bounds`` or ``signed``, the lower and upper ends: (robots, 2, value size)."""
        return np.array(self.simulator.world.consensus.bounds[self.shown])

    @property
    def epochs(self) -> Ints:
        """The epoch that each robot's interval is for: (robots,)."""
        return np.array(self.simulator.world.consensus.epochs[self.shown])

    @property
    def obstacles(self) -> Floats:
        """A copy of this episode's obstacle table, as a stand-alone shield takes it."""
        return np.array(self.simulator.world.obstacles[self.shown])

    @property
    def movers(self) -> Floats:
        """A copy of the movers' table, as a stand-alone shield takes it."""
        return np.array(self.simulator.world.movers[self.shown])

    @property
    def observation_layout(self) -> dict[str, slice]:
        """Where each term lies in a robot's observation, by name."""
        return dict(self.simulator.observation_layout)

    @property
    def observation_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each term. That of "neighbors" and of "messages" is (slots, width)."""
        return observation_shapes(self.simulator.world)

    @property
    def links(self) -> Bools:
        """The true graph: (robots, robots)."""
        return np.asarray(link_matrix(self.simulator.world)[self.shown])

    @property
    def slot_masks(self) -> dict[str, Bools]:
        """Which slots of "neighbors" hold a robot, and which of "messages" were heard."""
        world = self.simulator.world
        linked = (neighbors_of(world, np.ones(len(world.steps), bool)) != NOBODY).sum(axis=2)
        masks = {"neighbors": np.arange(self.scenario.observed_neighbors) < linked[..., None]}
        if world.heard.size:
            masks["messages"] = world.heard[..., -1] > 0
        return {name: mask[self.shown] for name, mask in masks.items() if mask.size}

    def state(self) -> Floats32:
        """Return the global state, for a centralised critic."""
        return np.asarray(global_state(self.simulator.world)[self.shown])

    def render(self) -> Any:
        """Return an RGB image, or show it in a window, as ``render_mode`` says."""
        if self.render_mode is None:
            return None
        index = self.shown if isinstance(self.shown, int) else 0
        # Imported here so that training never pays for the drawing libraries.
        from robust_swarm_env.rendering.picture import draw
        from robust_swarm_env.rendering.window import Window

        image: Array = draw(self.simulator.world, index)
        if self.render_mode == "rgb_array":
            return image
        self._window = self._window or Window(self.metadata["render_fps"])
        self._window.show(image)
        return None

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._window = None

    def _refresh(self) -> None:
        if self._described is not self.scenario:
            self._describe()
        if self.render_mode == "human":
            self.render()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_window": None}


class WorldView(Adapter):
    """One world of a batch, for ``get_attr`` and its kin."""

    metadata = {"render_modes": RENDER_MODES}

    def __init__(self, simulator: Simulator, index: int, render_mode: str | None) -> None:
        self.simulator = simulator
        self.shown = index
        self.render_mode = render_mode

    def __setattr__(self, name: str, value: Any) -> None:
        if name in Scenario.model_fields and name not in ("name", "obstacles"):
            raise AttributeError(f"{name} is a key of the scenario; call set_scenario({name}=...)")
        super().__setattr__(name, value)

    @property
    def np_random(self) -> np.random.Generator:
        return self.simulator.generator(self.shown)


def look_up(name: str, view: WorldView, batch: Any) -> Any:
    """Return an attribute of one world, or else of its batch."""
    return getattr(view if name != "metadata" and hasattr(view, name) else batch, name)
