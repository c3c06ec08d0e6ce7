"""Draw how an episode begins: its obstacles, movers and robots, each clear of the others."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats
from robust_swarm_env.network.placement import place_swarm, roams, spare_room
from robust_swarm_env.scenario.columns import COLUMNS
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.table import obstacle_table
from robust_swarm_env.world.bodies import bodies_of
from robust_swarm_env.world.layouts import random_layout
from robust_swarm_env.world.movers import Walks
from robust_swarm_env.world.obstacle_index import clearances

from .shielding import BatchShield
from .starts import NO_SOLIDS, covers_start, overlaps, start_box, start_positions

_LAYOUTS = 100


class Start(NamedTuple):
    positions: Floats
    velocities: Floats
    obstacles: Floats
    layout_seed: int
    seed: int  # for the shield and the attack


class StartSampler:
    def __init__(self, scenario: Scenario, worlds: int) -> None:
        self.scenario = scenario
        self.walks = Walks(scenario, worlds)
        self._fixed_obstacles = obstacle_table(scenario)

    def draw(
        self,
        index: int,
        options: Mapping[str, Any],
        rng: np.random.Generator,
        shield: BatchShield | None,
    ) -> Start:
        """Return a start for world ``index`` that the shield has taken."""
        s = self.scenario
        shape = (s.robots, s.dimensions)
        p, v = options.get("positions"), options.get("velocities")
        p = None if p is None else finite_array(p, shape, "positions")
        v = np.zeros(shape) if v is None else finite_array(v, shape, "velocities")
        if p is None and s.positions is not None and not s.jitter:
            p = start_positions(s, self._fixed_obstacles, rng)
        fixed_seed = options.get("layout_seed", s.layout_seed)
        is_drawn = p is None
        obstacles, layout_seed, seed = self._draw_layout(fixed_seed, p, rng)
        if s.random_movers:
            self.walks.draw(index, obstacles, layout_seed, p if fixed_seed is None else None)
        p = self._draw_start(s, index, obstacles, rng, seed) if p is None else p
        if shield:
            try:
                shield.start(index, p, v, obstacles, seed)
            except ValueError:
                if not is_drawn:
                    raise
                p = self._draw_start(shield.tighten(s), index, obstacles, rng, seed)
                shield.start(index, p, v, obstacles, seed)
        if s.mover_count and not is_drawn and overlaps(s, p, self.walks.starts(index)):
            warnings.warn(
                "positions: a robot starts within a mover's limit", SwarmWarning, stacklevel=1
            )
        return Start(p, v, obstacles, layout_seed, seed)

    def _draw_layout(
        self, fixed_seed: int | None, given: Floats | None, rng: np.random.Generator
    ) -> tuple[Floats, int, int]:
        """Return obstacles that leave ``given`` positions free, their seed, and the shield's."""
        s = self.scenario
        for _ in range(_LAYOUTS):
            # Both are always drawn, so that a layout seed or a shield leaves the episode as it is.
            layout_seed, shield_seed = rng.integers(2**62, size=2).tolist()
            layout_seed = layout_seed if fixed_seed is None else fixed_seed
            if not s.draws_layout:
                return self._fixed_obstacles, layout_seed, shield_seed
            obstacles = random_layout(s, self._fixed_obstacles, layout_seed)
            if given is None or fixed_seed is not None or not covers_start(s, given, obstacles):
                return obstacles, layout_seed, shield_seed
        raise ScenarioError(
            f"positions: the start is not safe in any of {_LAYOUTS} random layouts; keep "
            "obstacle_region away from it"
        )

    def _draw_start(
        self, limits: Scenario, index: int, obstacles: Floats, rng: np.random.Generator, seed: int
    ) -> Floats:
        p = start_positions(limits, obstacles, rng)
        if not (limits.mover_count and overlaps(limits, p, movers := self.walks.starts(index))):
            return p
        # With a generator of its own, the episode's other draws stay as they are.
        table = np.vstack([obstacles, movers[:, :COLUMNS]])
        own = np.random.default_rng([seed, 1])
        room = clearances(p, movers[:, :COLUMNS], NO_SOLIDS)
        boxes = np.array([p, p])
        bodies = bodies_of(limits, limits.tracking_error + spare_room(limits))
        is_near = room < bodies.clearance - bodies.smaller
        boxes[:, is_near] = start_box(limits)[:, is_near]
        if not roams(limits):
            # If it can be done, only the robots in the way get new places.
            with suppress(ScenarioError):
                return place_swarm(limits, table, own, boxes, "jitter")
        return start_positions(limits, table, own)
