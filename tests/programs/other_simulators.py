"""No violation from a safe state in mpe2 and VMAS, under random, ramming and fleeing actions.

python tests/programs/other_simulators.py [episodes of the two main scenarios] [of each other]

The judge here reads the simulators' own objects, and shares no code with the library. An episode
counts from its first step that the shield does not call `recovering`.
"""

import importlib
import pkgutil
import sys
import warnings
from collections import Counter

import mpe2
import numpy as np
import torch
import vmas
from vmas.simulator.core import Box, Sphere

from robust_swarm_env.filters import ShieldWrapper, Status, VmasShieldWrapper

POLICIES = ("random", "ram", "flee")
SPREAD = {"comm_range": 1.2, "leaders": 3, "robustness": 2}
NAVIGATION = {"comm_range": 1.0, "leaders": 3, "robustness": 2}
MPE2 = [x.name for x in pkgutil.iter_modules(mpe2.__path__) if x.name[-3:-1] == "_v"]
VMAS = [*vmas.scenarios, *vmas.debug_scenarios, *vmas.mpe_scenarios]
RECOVERING = list(Status).index(Status.RECOVERING)


def headings(policy, p, rng):
    """Return forces in [-1, 1] for positions (worlds, robots, 2)."""
    if policy == "random":
        return rng.uniform(-1, 1, p.shape)
    offsets = p[:, None] - p[:, :, None]
    nearest = (np.linalg.norm(offsets, axis=3) + 1e9 * np.eye(p.shape[1])).argmin(axis=2)
    way = np.take_along_axis(offsets, nearest[..., None, None], axis=2)[:, :, 0]
    way = (way if policy == "ram" else p - p.mean(axis=1, keepdims=True)) + 1e-6
    return way / np.abs(way).max(axis=2, keepdims=True)


def is_broken(p, radii, limits):
    """Return the worlds with an overlap, or whose graph is not strongly r-robust."""
    apart = np.linalg.norm(p[:, None] - p[:, :, None], axis=3) + 1e9 * np.eye(p.shape[1])
    broken = (apart < np.add.outer(radii, radii)).any(axis=(1, 2))
    if "leaders" in (limits or ()):
        active = np.broadcast_to(np.arange(p.shape[1]) < limits["leaders"], p.shape[:2])
        for _ in radii:
            heard = ((apart < limits["comm_range"]) & active[:, None]).sum(axis=2)
            active = active | (heard >= limits["robustness"])
        broken |= ~active.all(axis=1)
    return broken


def mpe2_episodes(name, shield, episodes, limits=None, **keys):
    bare = importlib.import_module(f"mpe2.{name}").parallel_env(continuous_actions=True, **keys)
    env, counts, rng = (
        ShieldWrapper(bare, shield, limits=limits),
        Counter(),
        np.random.default_rng(0),
    )
    world = bare.unwrapped.world
    robots = [agent for agent in world.agents if agent.movable]
    radii = np.array([agent.size for agent in robots])
    for episode in range(episodes):
        env.reset(seed=episode)
        p = np.array([[agent.state.p_pos for agent in robots]])
        was_safe, unsafe, costly = False, False, False
        while env.agents:
            actions = {x: rng.random(env.action_space(x).shape, np.float32) for x in env.agents}
            for agent, (x, y) in zip(
                robots, headings(POLICIES[episode % 3], p, rng)[0], strict=True
            ):
                actions[agent.name][1:5] = np.maximum([-x, x, -y, y], 0)
            infos = env.step(actions)[4]
            p = np.array([[agent.state.p_pos for agent in robots]])
            was_safe |= infos[robots[0].name]["status"] != "recovering"
            touches = any(
                (np.linalg.norm(p[0] - body.state.p_pos, axis=1) < radii + body.size).any()
                for body in world.landmarks
                if body.collide
            )
            unsafe |= was_safe and (touches or is_broken(p, radii, limits)[0])
            costly |= was_safe and any(info["cost"] for info in infos.values())
        counts.update(episodes=1, reached=int(was_safe), unsafe=int(unsafe), costly=int(costly))
    return counts


def gap_to(body, p):
    """Return the distances (worlds, robots) to the surface of a body of VMAS."""
    offsets = (p - body.state.pos.numpy()[:, None]) @ [1, 1j] * np.exp(-1j * body.state.rot.numpy())
    if isinstance(body.shape, Sphere):
        return np.abs(offsets) - body.shape.radius
    width = body.shape.width if isinstance(body.shape, Box) else 0
    beyond = np.abs([offsets.real, offsets.imag]) - [[[body.shape.length / 2]], [[width / 2]]]
    return np.linalg.norm(np.maximum(beyond, 0), axis=0)


def vmas_episodes(name, shield, episodes, limits=None, steps=100, **keys):
    bare = vmas.make_env(name, num_envs=episodes, seed=0, **keys)
    env, rng = VmasShieldWrapper(bare, shield, limits=limits), np.random.default_rng(0)
    robots = [agent for agent in env.agents if agent.movable]
    bodies = [x for x in env.world.entities if x.collide and x not in robots]
    radii = np.array([agent.shape.radius for agent in robots])
    was_safe, unsafe, costly, pushed = np.zeros((4, episodes), bool)

    def of_robots(name):
        return np.stack([getattr(agent.state, name).numpy() for agent in robots], 1).astype(float)

    for _ in range(steps):
        each = np.array([headings(policy, of_robots("pos"), rng) for policy in POLICIES])
        forces = torch.tensor(each[np.arange(episodes) % 3, np.arange(episodes)]).float()
        actions = env.get_random_actions()
        for k, agent in enumerate(robots):
            actions[env.agents.index(agent)][:, :2] = forces[:, k] * agent.action.u_range_tensor[:2]
        infos = env.step(actions)[3]
        p, is_moving = of_robots("pos"), np.linalg.norm(of_robots("vel"), axis=2) >= 0.05
        was_safe |= infos[0]["status"].numpy() != RECOVERING
        broken = is_broken(p, radii, limits)
        for body in bodies:
            touches = gap_to(body, p) < radii
            pushed |= body.movable & (gap_to(body, p) < radii + 0.01).any(axis=1)
            broken |= (touches & is_moving if body.movable else touches).any(axis=1)
        unsafe |= was_safe & broken
        costly |= was_safe & (sum(info["cost"] for info in infos).numpy() > 0)
    found = {
        "reached": was_safe,
        "unsafe": unsafe,
        "costly": costly,
        "unsafe, untouched": unsafe & ~pushed,
    }
    return Counter(episodes=episodes, **{key: int(x.sum()) for key, x in found.items()})


def report(label, run, *arguments, **keys):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            found = dict(run(*arguments, **keys))
        except ValueError as error:
            found = f"refused: {error}"
    ours = [str(x.message)[:60] for x in said if x.category.__name__ == "SwarmWarning"]
    print(f"{label:42}{found}", *ours, flush=True)


if __name__ == "__main__":
    many, few = map(int, sys.argv[1:] or (1000, 50))
    for shield in ("minimal", "certified", "none"):
        given = shield, many
        report(f"simple_spread, {shield}", mpe2_episodes, "simple_spread_v4", *given, SPREAD, N=6)
        report(f"navigation, {shield}", vmas_episodes, "navigation", *given, NAVIGATION, n_agents=8)
    for name in MPE2:
        report(f"mpe2 {name}", mpe2_episodes, name, "minimal", few)
    for name in VMAS:
        report(f"VMAS {name}", vmas_episodes, name, "minimal", few)
    pushed = {"passive_safety": True}
    report("VMAS flocking, passive safety", vmas_episodes, "flocking", "minimal", few, pushed)
