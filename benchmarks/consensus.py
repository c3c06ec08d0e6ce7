"""The rounds until all agree, and what each consensus rule and each channel costs."""

import tracemalloc
from typing import Any

import gymnasium as gym
import numpy as np
from common import Row, in_turns, open_field

import robust_swarm_env as rse
from robust_swarm_env.agents.policies import batch_policy
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.network.exchange import Exchange

RULES, WORLDS, PATIENCE = ("wmsr", "bounds"), 100, 1000
CHANNELS = ("fading", "bursty", "jammer")


def episodes(s: rse.Scenario, policy: str, shield: str) -> tuple[Any, list[tuple[Any, Any]]]:
    """Return a simulator after its episodes, and the positions and the reference of each step."""
    simulator, player = shielded_simulator(s, WORLDS, shield), batch_policy(policy, s)
    simulator.reset(range(WORLDS))
    world, states = simulator.world, []
    for _ in range(s.max_steps):
        simulator.step(player.act(simulator))
        states.append((world.positions, world.reference.copy()))
    return simulator, states


def rounds_to_agree(name: str, policy: str, **keys: Any) -> Row:
    """Replay both rules on the same graphs, from the reference's first jump in mid-episode.

    The reference then stays, and the last graph too, so that a slow rule can finish.
    """
    s = rse.load_scenario(name, **keys)
    simulator, states = episodes(s, policy, "minimal")
    positions, references = map(np.array, zip(*states, strict=True))
    every, jumps = np.arange(WORLDS), (references != references[0]).any(axis=2).argmax(axis=0)
    before, after, row = (
        references[0],
        references[jumps, every],
        {"what": f"{name}, {s.robots} robots"},
    )
    per_round = round(s.consensus_interval / s.dt)
    for rule in RULES:
        world = simulator.world
        world.scenario = s.model_copy(update={"consensus": rule})
        exchange, rounds = Exchange(world), np.full(WORLDS, np.inf)
        world.reference[:], world.values[:], world.steps[:] = before, before[:, None], 0
        for index in range(WORLDS):
            exchange.reset(index, index)
        world.reference[:] = after
        for step in range(1, PATIENCE * per_round + 1):
            world.steps[:] = step
            world.positions = positions[np.minimum(jumps + step, len(positions) - 1), every]
            exchange.step()
            errors = np.abs(world.values[:, ~world.is_malicious] - after[:, None]).max(axis=(1, 2))
            is_near = errors <= 0.05 * np.abs(after - before).max(axis=1)
            rounds = np.minimum(rounds, np.where(is_near, step // per_round, np.inf))
            if np.isfinite(rounds).all():
                break
        row[rule] = float(np.median(rounds[jumps > 0]))
    return row | {"ratio": row["wmsr"] / row["bounds"]}


def step_times(robots: int, worlds: int, shield: str) -> Row:
    """Time ``relay``, whose value has two numbers, with one standing robot a square metre.

    Each figure is a ratio to a step under ``bounds`` with no channel.
    """
    variants = {rule: {"consensus": rule} for rule in (*RULES, "signed")}
    variants |= {name: {"consensus": "bounds", "channel": name} for name in CHANNELS}
    contenders = []
    for keys in variants.values():
        s = open_field(robots, task="relay", arena=60.0, malicious=[7], max_steps=10**6, **keys)
        env = gym.make_vec("RobustSwarm/Custom-v0", worlds, scenario=s, shield=shield)
        env.reset(seed=0)
        contenders.append((env.step, [(np.zeros(env.action_space.shape),)] * 300))
    times = dict(zip(variants, (x.mean() for x in in_turns(contenders)), strict=True))
    what = f"a step: {worlds} worlds of {robots}, shield {shield}"
    return {"what": what, **{name: time / times["bounds"] for name, time in times.items()}}


def signed_memory() -> Row:
    """Compare the peaks of an episode's start, at ten times the robots."""
    peaks = []
    for robots in (300, 300, 3000):
        s = open_field(robots, task="relay", arena=60.0, malicious=[7], consensus="signed")
        tracemalloc.start()
        simulator = shielded_simulator(s, 1, "none")
        simulator.reset([0])
        for _ in range(5):
            simulator.step(0 * simulator.world.positions)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return {"what": "memory, at 10 times the robots", "signed": peaks[2] / peaks[1]}


def run() -> list[Row]:
    rows = [
        rounds_to_agree("search-v1", "pretrained"),
        rounds_to_agree("search", "pretrained"),
        rounds_to_agree("relay", "pretrained"),
    ]
    sizes = ((24, 64), (1000, 2))
    rows += [step_times(*size, shield) for shield in ("minimal", "none") for size in sizes]
    return [*rows, signed_memory()]
