"""Run whole episodes, and record what happened in each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from robust_swarm_env._support.threads import one_thread
from robust_swarm_env._support.types import Bools
from robust_swarm_env.agents.policies import BatchPolicy, batch_policy
from robust_swarm_env.filters._names import ShieldSource
from robust_swarm_env.scenario.components import class_of
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.metrics import STANDARD
from robust_swarm_env.simulation.monitor import KINDS
from robust_swarm_env.simulation.resets import EVALUATION_SEED
from robust_swarm_env.simulation.shielding import BRAKING, FALLBACK, RECOVERING
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.simulation.step import CAUSE_KEYS, Step
from robust_swarm_env.tasks.base import task_class
from robust_swarm_env.train.robots.config import RobotConfig
from robust_swarm_env.train.robots.tracking import simulator_for
from robust_swarm_env.world.metric_style import MetricStyle

# Training draws from spawned streams, which no plain seed reaches; evaluation's lie higher.
VALIDATION_SEED = 500_000
_HELD_BY = [f"held_by_{cause}" for cause in CAUSE_KEYS]
# An episode counts these in steps, and a summary as a share of all steps.
STEP_SHARES = ("fallback", "recovering", "stalled", *_HELD_BY)

Styles = Mapping[str, MetricStyle]
NO_STYLES: Styles = {}
Episode = dict[str, Any]


def evaluation_seeds(seed: int, episodes: int) -> range:
    """Return the episodes of an evaluation. Each ``seed`` has a block of them to itself."""
    first = EVALUATION_SEED * (seed + 1)
    return range(first, first + episodes)


def play(simulator: Simulator, player: BatchPolicy) -> Iterator[tuple[Step, Bools]]:
    """Step a reset simulator until each world has ended once. Yield each step and who was in it."""
    live = np.ones(len(simulator.world.steps), dtype=bool)
    while live.any():
        step = simulator.step(player.act(simulator))
        yield step, live
        live = live & ~(step.terminated | step.truncated)


def run_episodes(
    policy: Any,
    scenario: Scenario,
    shield: ShieldSource,
    seeds: Sequence[int],
    rig: RobotConfig | None = None,
) -> list[Episode]:
    """Run one episode for each seed. Violations and statuses are counted in steps."""
    player = batch_policy(policy, scenario)
    batches = [list(seeds)] if player.batched else [[seed] for seed in seeds]
    # As in a worker, so that a user's network rounds alike wherever it runs.
    with one_thread():
        return [each for batch in batches for each in _run(player, scenario, shield, batch, rig)]


def _run(
    player: BatchPolicy,
    scenario: Scenario,
    shield: ShieldSource,
    seeds: list[int],
    rig: RobotConfig | None,
) -> list[Episode]:
    simulator = simulator_for(scenario, len(seeds), shield, rig)
    simulator.reset(seeds)
    totals: dict[str, Any] = {}
    for step, live in play(simulator, player):
        assert step.filtered is not None
        ending = step.terminated | step.truncated
        terms = {
            "success": step.success,
            "steps": live,
            "return": step.reward[:, simulator.world.is_controlled].mean(axis=1),
            **dict(zip(KINDS, np.transpose(step.violations.any(axis=1)), strict=True)),
            "consensus_error": step.consensus_error * ending,
            "intervention": step.intervention.mean(axis=1),
            "fallback": (step.filtered.status == FALLBACK) | (step.filtered.status == BRAKING),
            "recovering": step.filtered.status == RECOVERING,
            "not_f_local": ~step.f_local,
            **dict(zip(_HELD_BY, step.held_counts() / scenario.robots, strict=True)),
            **{key: value * ending for key, value in step.metrics.items()},
        }
        terms |= {key: touched.any(axis=1) for key, touched in step.contacts.items()}
        totals = {key: totals.get(key, 0) + np.where(live, terms[key], 0) for key in terms}
    totals["stalled"] = sum(totals[key] for key in _HELD_BY)
    totals["success"] = totals["success"] > 0
    totals["intervention"] /= totals["steps"]
    totals["time"] = np.round(totals["steps"] * scenario.dt, 9)
    totals["unsafe"] = sum(totals[kind] for kind in KINDS) + totals.get("barrier_breach", 0) > 0
    return [
        {"seed": seed, **{key: values.item(index) for key, values in totals.items()}}
        for index, seed in enumerate(seeds)
    ]


def summarize(episodes: Sequence[Episode]) -> dict[str, Any]:
    """Return means over episodes. Time is over the successes; violations are shares of episodes."""

    def mean(key: str) -> float | None:
        return _mean([episode[key] for episode in episodes])

    def share(key: str) -> float | None:
        return _mean([episode[key] > 0 for episode in episodes])

    def most(key: str) -> float | None:
        return float(max(episode[key] for episode in episodes))

    pooled = dict.fromkeys(("hostile_contact", "mover_contact", "barrier_breach"), share)
    pooled["largest_error"] = most
    steps = sum(episode["steps"] for episode in episodes)
    return {
        "episodes": len(episodes),
        "success": mean("success"),
        "time": _mean([episode["time"] for episode in episodes if episode["success"]]),
        "return": mean("return"),
        "unsafe": mean("unsafe"),
        **{kind: share(kind) for kind in KINDS},
        "consensus_error": mean("consensus_error"),
        "intervention": mean("intervention"),
        **{
            key: sum(episode.get(key, 0) for episode in episodes) / steps if steps else None
            for key in STEP_SHARES
        },
        "not_f_local": share("not_f_local"),
        **{key: pooled.get(key, mean)(key) for key in metrics_in(episodes[0] if episodes else {})},
    }


def metrics_in(row: Mapping[str, Any]) -> list[str]:
    """Return the names of the components' metrics in an episode or a summary."""
    return [key for key in row if key not in STANDARD and not key.endswith("_interval")]


def styles_of(*scenarios: Scenario) -> Styles:
    """Return how the metrics of the scenarios' components are shown."""
    styles: dict[str, MetricStyle] = {}
    for scenario in scenarios:
        rule = class_of(scenario.consensus, "consensus")
        styles |= {**task_class(scenario).metric_styles, **getattr(rule, "metric_styles", {})}
        if scenario.channel != "none":
            styles["delivered"] = MetricStyle("%")
    return styles


def merit_of(scenario: Scenario, row: Mapping[str, Any]) -> str:
    """Name the figure in a row that a report leads with."""
    styles = styles_of(scenario)
    return next((name for name in styles if styles[name].merit and name in row), "return")


def _mean(values: list[float]) -> float | None:
    return float(np.mean(values)) if values else None
