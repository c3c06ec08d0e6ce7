"""``navigate`` behind the local shield against ORCA, on the same generated instances.

All may fly ``max_speed`` on each axis. ORCA knows only a round limit, so it gets one that holds
that square, and asks for no more than the square allows.
"""

from typing import Any

import numpy as np
from common import Row

import robust_swarm_env as rse
from robust_swarm_env.agents.policies import BatchPolicy, batch_policy
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.scenario.columns import START, VELOCITY
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.train.evaluation.episodes import evaluation_seeds, play

# Robots, and instances.
SIZES = {32: 32, 96: 16, 1024: 1}
# ORCA's time horizon in seconds, and the share by which its radius is padded.
HORIZON, PADDING = 1.0, 0.1


def scenario_of(name: str, robots: int) -> rse.Scenario:
    """Beyond 96 robots, the field and its boxes grow with the crowd."""
    area = max(robots / 96, 1)
    field = [[0, 0], [4 * area**0.5] * 2]
    keys = {"start_region": field, "obstacle_region": field, "random_boxes": round(8 * area)}
    return rse.load_scenario(name, robots=robots, max_steps=round(1024 * area**0.5), **keys)


class Orca:
    """Asks for ORCA's velocity, and gets as near to it as the acceleration limit allows."""

    def __init__(self) -> None:
        self._planners: list[Any] = []
        self._rng = np.random.default_rng(0)

    def __call__(self, simulator: Simulator) -> Any:
        s, world = simulator.scenario, simulator.world
        self._planners = self._planners or [self._planner(s, table) for table in world.obstacles]
        offsets = world.goals - world.positions
        wanted = offsets / np.maximum(np.abs(offsets).max(axis=2, keepdims=True) / s.max_speed, 0.1)
        # RVO2's examples break symmetry with a little noise.
        wanted += self._rng.normal(0, 0.02 * s.max_speed, wanted.shape)
        for k, planner in enumerate(self._planners):
            states = zip(
                world.positions[k].tolist(),
                world.velocities[k].tolist(),
                wanted[k].tolist(),
                strict=True,
            )
            for i, (p, v, preferred) in enumerate(states):
                planner.set_agent_position(i, p)
                planner.set_agent_velocity(i, v)
                planner.set_agent_pref_velocity(i, preferred)
            for i, mover in enumerate(world.movers[k], s.robots):
                planner.set_agent_position(i, mover[:2].tolist())
                planner.set_agent_velocity(i, mover[VELOCITY].tolist())
            planner.do_step()
            wanted[k] = [planner.get_agent_velocity(i).to_tuple() for i in range(s.robots)]
        return (wanted - world.velocities) / s.dt / s.max_acceleration

    def _planner(self, s: rse.Scenario, table: Any) -> Any:
        import pyrvo

        planner = pyrvo.RVOSimulator(
            s.dt, s.comm_range, 15, HORIZON, HORIZON, 1, 2**0.5 * s.max_speed
        )
        for radius in [
            *(s.radii or [s.robot_distance / 2] * s.robots),
            *(m.radius for m in s.movers),
        ]:
            planner.set_agent_radius(planner.add_agent((0.0, 0.0)), radius * (1 + PADDING))
        for wall in s.walls:
            planner.add_obstacle([wall.start, wall.end])
        for corners in table[len(s.walls) :, START][:, :2].reshape(-1, 4, 2).tolist():
            planner.add_obstacle(corners)
        planner.process_obstacles()
        return planner


def measure(policy: str, robots: int, instances: int) -> Row:
    """A robot succeeds if it ever comes within goal_radius, and never collides."""
    s = scenario_of("navigate-v1" if "v1" in policy else "navigate", robots)
    simulator = shielded_simulator(s, instances, "none" if policy == "ORCA" else "local")
    simulator.reset(evaluation_seeds(0, instances))
    world, player = (
        simulator.world,
        BatchPolicy(Orca()) if policy == "ORCA" else batch_policy(policy, s),
    )
    hit, arrival = np.zeros((instances, robots), bool), np.full((instances, robots), np.inf)
    for step, live in play(simulator, player):
        hit |= step.violations[..., 1:3].any(axis=2) & live[:, None]
        there = (np.linalg.norm(world.positions - world.goals, axis=2) < s.goal_radius) & live[
            :, None
        ]
        arrival = np.minimum(arrival, np.where(there, world.time[:, None], np.inf))
    return {
        "what": policy,
        "robots": robots,
        "safe": f"{1 - hit.mean():.2%}",
        "success": f"{(np.isfinite(arrival) & ~hit).mean():.2%}",
        "arrival_s": arrival[np.isfinite(arrival)].mean(),
    }


def run() -> list[Row]:
    policies = ("ORCA", "sidestep", "guided", "pretrained", "pretrained/navigate-v1")
    return [measure(policy, *size) for size in SIZES.items() for policy in policies]
