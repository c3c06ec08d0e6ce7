"""The adapter for VMAS. It is under the GPL, so only this file and ``vmas_env`` import it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from vmas.simulator.core import Agent, Box, Sphere
from vmas.simulator.dynamics.holonomic import Holonomic
from vmas.simulator.scenario import BaseScenario
from vmas.simulator.utils import LINE_MIN_DIST

from robust_swarm_env._support.types import Floats
from robust_swarm_env.scenario.columns import COLUMNS, MOVER_COLUMNS, RADIUS
from robust_swarm_env.scenario.table import wall_rows
from robust_swarm_env.world.movers import mover_rows

from .adapter import USE_PILOT, PointMasses, SimulatorAdapter

_CORNERS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


class VmasAdapter(SimulatorAdapter):
    """Its arrays have a first axis for the worlds. An action is the agents' forces themselves."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._world = env.world
        self.robots = [agent for agent in self._world.policy_agents if agent.movable]
        self._bodies = [x for x in self._world.entities if x.collide and x not in self.robots]
        self.can_be_pushed = any(x.collide and x.movable for x in self._world.scripted_agents)
        if cause := self._uncovered():
            raise ValueError(f"VMAS: {cause}")

    def _uncovered(self) -> str:
        """Name the first thing that the model does not cover, and the remedy."""
        world = self._world
        robots = self.robots
        moving = [*robots, *(body for body in self._bodies if body.movable)]
        frictions = [world._linear_friction, *(x.linear_friction for x in robots)]
        gravities = [world._gravity, *(x.gravity for x in moving)]
        process = type(self.env.scenario).process_action
        causes = {
            "no discrete action is a correction; pass continuous_actions=True": (
                not self.env.continuous_actions
            ),
            "no gradient goes through this shield; pass grad_enabled=False": self.env.grad_enabled,
            "no agent of this scenario moves, so it needs no shield": not robots,
            f"joints are not covered; {USE_PILOT}": len(world.joints),
            f"only round, holonomic agents are covered; {USE_PILOT}": any(
                type(x.dynamics) is not Holonomic or not isinstance(x.shape, Sphere) for x in robots
            ),
            "a box or a line that moves or turns is not covered; fix it, or make it a sphere": any(
                (x.movable or x.rotatable) and not isinstance(x.shape, Sphere) for x in self._bodies
            ),
            f"a controller in process_action is not covered; {USE_PILOT}": (
                process is not BaseScenario.process_action
            ),
            f"friction and gravity are not covered; {USE_PILOT}": any(
                map(_is_set, [*frictions, *gravities])
            ),
            f"u_noise is not covered; set it to 0, or {USE_PILOT}": any(
                _is_set(x.action.u_noise) for x in robots
            ),
            "agents of unequal drag are not covered; give all the same": (
                len({self._drag(agent) for agent in robots}) > 1
            ),
            "an agent with no drag never comes to rest; give it some": not all(
                self._drag(x) for x in moving if isinstance(x, Agent)
            ),
        }
        return next((cause for cause, is_there in causes.items() if is_there), "")

    def dynamics(self) -> PointMasses:
        dt = self._world.dt
        substeps = self._world._substeps
        kept = 1 - self._drag(self.robots[0])
        masses = np.array([float(agent.mass) for agent in self.robots])
        # Drag acts in the first substep, and each substep changes v before p.
        return PointMasses(
            dt=dt,
            a=dt * kept,
            b=dt**2 * (substeps + 1) / (2 * substeps) / masses,
            c=kept,
            e=dt / masses,
            radii=[agent.shape.radius for agent in self.robots],
            max_force=[_force_of(agent) for agent in self.robots],
            max_speed=[agent.max_speed or math.inf for agent in self.robots],
            max_axis_speed=[agent.v_range or math.inf for agent in self.robots],
        )

    def state(self) -> tuple[Floats, Floats]:
        return _stacked(self.robots, "pos"), _stacked(self.robots, "vel")

    def forces(self, action: None = None) -> Floats:
        return _stacked(self.robots, "force")

    def action(self, forces: Floats, proposed: None = None) -> None:
        """Put the forces in the place of those that the agents were to get."""
        tensor = torch.from_numpy(forces).to(self.robots[0].state.force)
        for agent, own in zip(self.robots, tensor.unbind(1), strict=True):
            agent.state.force = own.contiguous()
            agent.action.u = torch.cat([own, agent.action.u[:, 2:]], dim=1)

    def bounds(self) -> Sequence[float]:
        return [x or math.inf for x in (self._world.x_semidim, self._world.y_semidim)]

    def obstacles(self) -> Floats:
        tables = [_rows_of(body) for body in self._bodies if not body.movable]
        return np.concatenate([np.empty((self.env.num_envs, 0, COLUMNS)), *tables], axis=1)

    def movers(self) -> Floats:
        bodies = [body for body in self._bodies if body.movable]
        if not bodies:
            return np.empty((self.env.num_envs, 0, MOVER_COLUMNS))
        velocities = _stacked(bodies, "vel")
        speeds = np.maximum([*map(self._top_speed, bodies)], np.linalg.norm(velocities, axis=2))
        radii = [body.shape.radius for body in bodies]
        return mover_rows(_stacked(bodies, "pos"), radii, speeds, velocities)

    def _drag(self, body: Any) -> float:
        return float(self._world._drag if body.drag is None else body.drag)

    def _top_speed(self, body: Any) -> float:
        """A body with no script only slows down, while no robot pushes it."""
        if not isinstance(body, Agent):
            return 0.0
        force = float(_full_force(body).norm())
        steady = force * self._world.dt / body.mass / self._drag(body)
        return float(min(steady, body.max_speed or math.inf))


def _is_set(value: Any) -> bool:
    return value is not None and bool(torch.as_tensor(value).any())


def _full_force(agent: Any) -> Any:
    return (agent.action.u_range_tensor * agent.action.u_multiplier_tensor)[:2].abs()


def _force_of(agent: Any) -> float:
    """Return the most force on each axis at which no cap binds."""
    caps = agent.f_range or math.inf, (agent.max_f or math.inf) / math.sqrt(2)
    return float(min(float(_full_force(agent).min()), *caps))


def _stacked(bodies: Sequence[Any], name: str) -> Floats:
    tensor = torch.stack([getattr(body.state, name) for body in bodies], dim=1)
    return tensor.detach().cpu().numpy().astype(float)


def _rows_of(body: Any) -> Floats:
    """Return a body that stands still as obstacles: (worlds, rows, columns)."""
    shape = body.shape
    if isinstance(shape, Sphere):
        starts = ends = np.zeros(1)
        radii = [shape.radius]
    elif isinstance(shape, Box):
        half = np.array([shape.length, shape.width]) / 2
        starts = half[0] * _CORNERS.real + 1j * half[1] * _CORNERS.imag
        ends = np.roll(starts, -1)
        radii = [LINE_MIN_DIST] * 4
        if not shape.hollow:
            # The largest capsule within it shows a robot that starts inside.
            spine = (half - half.min()) @ [1, 1j]
            starts = np.append(starts, -spine)
            ends = np.append(ends, spine)
            radii.append(half.min())
    else:
        ends = np.array([shape.length / 2])
        starts = -ends
        radii = [LINE_MIN_DIST]
    centres = _stacked([body], "pos") @ [1, 1j]
    turns = np.exp(1j * _stacked([body], "rot")[..., 0])
    points = [centres + turns * x for x in (starts, ends)]
    rows = wall_rows(*(np.stack([x.real, x.imag], axis=-1) for x in points))
    rows = rows.reshape(len(centres), len(radii), COLUMNS)
    rows[..., RADIUS] = radii
    return rows
