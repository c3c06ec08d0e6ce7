"""The adapter for mpe2. Every constant but the default force is read from its own objects."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from robust_swarm_env._support.inputs import finite_array
from robust_swarm_env._support.types import Floats

from .adapter import USE_PILOT, PointMasses, SimulatorAdapter

# The force of an agent that has no `accel`, from mpe2's `_set_action`.
_FORCE = 5.0
# Contact is soft. At a gap of this many `contact_margin`, its force is a few micronewtons.
_CONTACT_MARGINS = 10


def is_mpe(env: Any) -> bool:
    core = getattr(env, "unwrapped", None)
    return any(kind.__module__.startswith("mpe2.") for kind in type(core).__mro__)


class MpeAdapter(SimulatorAdapter):
    """An action is (no-op, -x, +x, -y, +y), and then what the agent says."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        core = env.unwrapped
        self.can_be_pushed = any(agent.collide for agent in self._world.scripted_agents)
        if not core.continuous_actions:
            raise ValueError(
                "mpe2: no discrete action is a correction; pass continuous_actions=True"
            )
        if not self._robots:
            raise ValueError("mpe2: no agent of this scenario moves, so it needs no shield")
        for agent in self._robots:
            space = env.action_space(agent.name)
            if not (isinstance(space, Box) and space == core.action_space(agent.name)):
                raise ValueError(
                    "mpe2: a wrapper has changed the actions; put the shield inside it"
                )

    @property
    def _world(self) -> Any:
        # A copy of the environment makes a new world, so none is kept here.
        return self.env.unwrapped.world

    @property
    def _robots(self) -> list[Any]:
        return [agent for agent in self._world.policy_agents if agent.movable]

    def agents(self) -> Sequence[str]:
        return [agent.name for agent in self._robots]

    def dynamics(self) -> PointMasses:
        world = self._world
        if any(agent.u_noise for agent in self._robots):
            raise ValueError(f"mpe2: u_noise is not covered; set it to None, or {USE_PILOT}")
        return PointMasses(
            dt=world.dt,
            a=world.dt,
            b=0.0,
            c=1 - world.damping,
            e=[world.dt / agent.mass for agent in self._robots],
            radii=[agent.size for agent in self._robots],
            max_force=[_force_of(agent) for agent in self._robots],
            max_speed=[agent.max_speed or math.inf for agent in self._robots],
            contact_range=_CONTACT_MARGINS * world.contact_margin,
        )

    def state(self) -> tuple[Floats, Floats]:
        states = [agent.state for agent in self._robots]
        return np.array([x.p_pos for x in states]), np.array([x.p_vel for x in states])

    def obstacles(self) -> list[dict[str, Any]]:
        return [_disc(body) for body in self._bodies() if not body.movable]

    def movers(self) -> list[dict[str, Any]]:
        return [
            _disc(body) | {"velocity": body.state.p_vel, "speed": self._top_speed(body)}
            for body in self._bodies()
            if body.movable
        ]

    def forces(self, action: Mapping[str, Any]) -> Floats:
        forces = []
        for agent in self._robots:
            own = self._checked(action, agent)
            forces.append(_force_of(agent) * (own[2:5:2] - own[1:5:2]))
        return np.array(forces)

    def action(self, forces: Floats, proposed: Mapping[str, Any]) -> dict[str, Any]:
        actions = dict(proposed)
        for agent, force, asked in zip(self._robots, forces, self.forces(proposed), strict=True):
            own = self._checked(proposed, agent)
            if np.abs(force - asked).max() > 1e-12:
                shares = force / _force_of(agent)
                own[1:5:2] = np.maximum(-shares, 0)
                own[2:5:2] = np.maximum(shares, 0)
            actions[agent.name] = own.clip(0, 1).astype(np.float32)
        return actions

    def _checked(self, actions: Mapping[str, Any], agent: Any) -> Floats:
        if agent.name not in actions:
            raise ValueError(f"missing action for {agent.name}")
        shape = self.env.action_space(agent.name).shape
        return finite_array(actions[agent.name], shape, f"the action of {agent.name}").clip(0, 1)

    def _bodies(self) -> list[Any]:
        robots = self._robots
        return [x for x in self._world.entities if x.collide and x not in robots]

    def _top_speed(self, body: Any) -> float:
        """A body with no script only slows down, while no robot pushes it."""
        world = self._world
        force = _force_of(body) if body in world.scripted_agents else 0.0
        steady = math.sqrt(2) * force * world.dt / body.mass / world.damping
        return float(min(steady, body.max_speed or math.inf))


def _force_of(agent: Any) -> float:
    return _FORCE if agent.accel is None else float(agent.accel)


def _disc(body: Any) -> dict[str, Any]:
    return {"center": body.state.p_pos, "radius": body.size}
