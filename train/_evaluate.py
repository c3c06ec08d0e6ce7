"""``evaluate``, for one policy or the seeds of a method, alone, over a grid or on a suite."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from robust_swarm_env._support.settings import plain
from robust_swarm_env.agents.policies import load_any
from robust_swarm_env.filters._names import DEFAULT_SHIELD, shield_label
from robust_swarm_env.scenario._sources import ScenarioSource
from robust_swarm_env.scenario.loading import load_scenario
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.scenario.saving import is_same_scenario

from . import variation
from ._suite_files import (
    USUAL_EPISODES,
    Suite,
    SuiteSource,
    check_suite_options,
    load_suite,
    suite_episodes,
)
from ._suites import SuitePlan, run_suite
from .evaluation._own_shield import shields_for_seeds
from .evaluation.episodes import styles_of
from .evaluation.evaluating import Evaluation, EvaluationSpec, evaluate_all, pooled, scenario_for
from .learning.runs import output_folder, require_empty
from .reports.tables import grid_columns, suite_columns, table_text, with_exact_labels
from .robots.config import make_robot_config


@dataclass(frozen=True, repr=False)
class Results:
    """The result of a grid or a suite. It prints as a table.

    Attributes:
        content: what ``results.json`` holds.
        folder: where that lies, with ``report.html`` and the other files.
    """

    content: dict[str, Any]
    folder: Path
    _scenario: Scenario

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each line of the table, as ``pandas.DataFrame`` takes them."""
        return list(self.content["rows"])

    def plot(self) -> Any:
        """Return the report's first picture as a Pillow image, which Jupyter shows."""
        from PIL import Image

        name = "conditions.png" if "suite" in self.content else "curves-0.png"
        with Image.open(self.folder / name) as image:
            return image.copy()

    def __repr__(self) -> str:
        styles = styles_of(self._scenario)
        if "suite" in self.content:
            return table_text(self.rows, suite_columns(self.content), styles)
        columns = grid_columns(self.content, self._scenario)
        rows = with_exact_labels(self.rows, self.content["varied"])
        return table_text(rows, columns[: columns.index("unsafe") + 1], styles)


def evaluate(
    policy: Any,
    scenario: ScenarioSource | None = None,
    *,
    shield: Any = DEFAULT_SHIELD,
    episodes: int = USUAL_EPISODES,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    vec_normalize: Any = None,
    robot: Any = None,
    noise: float = 0.0,
    delay: float = 0.0,
    wind: float = 0.0,
    suite: SuiteSource | None = None,
    fresh_attackers: int = 0,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Any:
    """Run a policy on episodes that no training saw. The same ``seed`` gives the same episodes.

    Returns an ``Evaluation``, or with ``suite`` or ``vary`` the ``Results``.

    Args:
        policy: a scripted or shipped policy's name, a run folder, an ``.onnx``, an SB3 model or its
            file, or a function from PettingZoo observations to actions. Those in a list count as
            the seeds of one method.
        scenario: by default, the one that the run folder or the shipped policy was trained on.
        shield: by default the task's own, with the settings that the policy trained with. With
            ``suite`` or ``vary`` it may be a list.
        workers: how many local processes to use; by default one for each core.
        address: a Ray cluster to use instead.
        vec_normalize: the VecNormalize of a saved model, or its file. One in memory has its own.
        robot: "crazyflie", "differential-drive" or a ``Robot``, to follow the shield's setpoints.
        noise, delay, wind: for that robot, in m, s and m/s.
        suite: a built-in name or a file. It has its own episodes.
        fresh_attackers: with a suite, train this many against each policy, and report the worst.
        vary: lists of values by scenario key. Every combination is run.
        out, resume: the folder for the report of a suite or a grid, and whether to go on with it.
    """
    sources = seeds_of(policy, vec_normalize)
    policies = [load_any(x, None, vec_normalize) if vec_normalize else x for x in sources]
    rig = make_robot_config(robot, noise, delay, wind)
    conditions = None if suite is None else load_suite(suite)
    check_suite_options(conditions, bool(vary), seed, fresh_attackers)
    loaded = scenario_of_seeds(policies, scenario, conditions)
    has_report = bool(conditions or vary)
    if isinstance(shield, list | tuple) and not has_report:
        raise ValueError("shield: a list goes with suite or vary; evaluate once for each shield")
    asked = list(shield) if isinstance(shield, list | tuple) else [shield]
    shields = {shield_label(x): x for x in shields_for_seeds(sources, loaded, asked)}
    if not has_report:
        if out is not None or resume:
            raise ValueError("out and resume belong to a suite, or to vary")
        (only,) = shields.values()
        specs = [EvaluationSpec(x, loaded, only, rig) for x in policies]
        return _one(evaluate_all(specs, episodes, seed, workers, address), policy)

    with output_folder(out, f"evaluate-{loaded.name}") as folder:
        if not resume:
            require_empty(folder, "resume it, or choose another folder")
        name = method_name(sources)
        if conditions:
            count = suite_episodes(conditions, episodes)
            plan = SuitePlan(
                conditions, loaded, {name: policies}, shields, count, rig, fresh_attackers
            )
            return Results(run_suite(folder, plan, workers, address), folder, loaded)
        cells = [
            (
                point,
                {"policy": name, "shield": label},
                [EvaluationSpec(x, varied, own, rig) for x in policies],
            )
            for point, varied in _points(loaded, vary or {})
            for label, own in shields.items()
        ]
        content = variation.evaluate_grid(folder, cells, episodes, seed, workers, address)[0]
        return Results(content, folder, loaded)


def _one(found: list[Evaluation], policy: Any) -> Evaluation:
    return pooled(found) if isinstance(policy, list | tuple) else found[0]


def seeds_of(policy: Any, vec_normalize: Any) -> list[Any]:
    policies = list(policy) if isinstance(policy, list | tuple) else [policy]
    if not policies:
        raise ValueError("policy: the list is empty")
    if vec_normalize is not None and len(policies) > 1:
        raise ValueError("vec_normalize: belongs to one model, so give only one")
    names = [os.path.realpath(x) for x in policies if isinstance(x, str | os.PathLike)]
    if len(set(names)) < len(names):
        raise ValueError("policy: one is listed twice, which makes no further seed")
    return policies


def method_name(policies: Sequence[Any]) -> str:
    first = str(policies[0]) if isinstance(policies[0], str | os.PathLike) else "policy"
    return first if len(policies) == 1 else f"{first} and {len(policies) - 1} more"


def scenario_of_seeds(
    policies: Sequence[Any], scenario: ScenarioSource | None, suite: Suite | None, **overrides: Any
) -> Scenario:
    """Return the scenario asked for, or the suite's, or the one that all the policies name."""
    if scenario is None and suite:
        scenario = suite.scenario
    first, *others = (
        scenario_for(x, scenario, **overrides) for x in policies[: 1 if scenario else None]
    )
    if not all(is_same_scenario(first, other) for other in others):
        raise ValueError("scenario: these policies trained on different ones, so name one")
    return first


def _points(
    scenario: Scenario, vary: Mapping[str, Sequence[Any]]
) -> list[tuple[dict[str, Any], Scenario]]:
    for key, values in vary.items():
        if isinstance(values, str) or not (hasattr(values, "__len__") and len(values)):
            raise ValueError(f"vary: {key} needs a list of values")
    points = [
        dict(zip(vary, values, strict=True)) for values in product(*map(plain, vary.values()))
    ]
    return [(variation.as_labels(point), load_scenario(scenario, **point)) for point in points]
