"""A recipe: every setting of a training run. ``docs/training.md`` lists the keys."""

import json
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from robust_swarm_env._support.schema import (
    AnyCase,
    Count,
    Index,
    NonNegative,
    Number,
    Positive,
    Table,
    check_format,
    one_line,
    validate,
)
from robust_swarm_env._support.settings import keywords, merge, plain
from robust_swarm_env._support.toml import builtin_files, read_layered
from robust_swarm_env.filters._names import DEFAULT_SHIELD, checked_shield, shield_in, stored_shield
from robust_swarm_env.train.robots.config import RobotConfig, make_robot_config

from ._encoder import FLAT, checked_encoder, is_extractor, stored_encoder

_FOLDER = Path(__file__).parent / "recipes"
Share = Annotated[Number, Field(ge=0, le=1)]


class PpoSettings(Table):
    """Passed on to SB3's PPO."""

    n_steps: Count = 64
    batch_size: Annotated[Count, Field(ge=2)] = 1920
    n_epochs: Count = 4
    gae_lambda: Share = 0.9
    ent_coef: NonNegative = 0.0
    log_std_init: Number = -0.7


class SacSettings(Table):
    """Passed on to SB3's SAC."""

    buffer_size: Count = 300_000
    batch_size: Count = 256
    learning_starts: Index = 10_000
    gradient_steps: Count = 2


class EvolutionSettings(Table):
    """Generations that follow PPO. ``horizon`` cuts their episodes short.

    With a ``metric`` of the task, they raise that in place of the reward.
    """

    generations: Index = 0
    checkpoint_interval: Count = 50
    pairs: Annotated[Count, Field(ge=2)] = 64
    deviation: Positive = 0.02
    rate: Positive = 0.015
    horizon: Count | None = None
    metric: str | None = None


class Shaping(Table):
    """Weights of the penalties taken from the task's reward, each per second."""

    intervention: NonNegative = 0.0
    rows: NonNegative = 0.0
    steep: NonNegative = 0.0
    steep_width: Positive = 0.1
    cost: NonNegative = 0.0
    buffer: NonNegative = 0.0
    buffer_width: Positive = 0.1
    final_scale: NonNegative = 1.0


def _name_or_path(given: Any) -> Any:
    """A built-in name has no letter case, and a path or ``module:name`` has."""
    if not isinstance(given, str):
        return _path(given)
    is_name = re.fullmatch(r"(pretrained/)?[\w-]+", given.strip().lower())
    return given.strip().lower() if is_name and not os.path.exists(given) else given


def _path(given: Any) -> Any:
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _robot_name(given: Any) -> Any:
    if not isinstance(given, str | type):
        raise ValueError("expected a name, module:Class or a class, which a run folder can hold")
    return given if isinstance(given, str) else f"{given.__module__}:{given.__qualname__}"


def _shield(given: Any) -> Any:
    return None if given is None else checked_shield(given)


AnyShield = Annotated[Any, BeforeValidator(_shield)]
# Format 2 adds shields with settings, encoders of one's own, `conditions` and `vec_normalize`.
NEWEST_FORMAT = 2


class Recipe(Table):
    """How to train."""

    format: Count = 1
    description: str = ""
    algorithm: Annotated[Literal["ppo", "sac"], AnyCase] = "ppo"
    sharing: Annotated[Literal["shared", "central"], AnyCase] = "shared"
    objective: Annotated[Literal["task", "lagrangian", "break"], AnyCase] = "task"
    shield: AnyShield = str(DEFAULT_SHIELD)
    shield_margin: Positive | None = None
    shield_gain: Positive | None = None
    shield_rounds: Index | None = None
    shield_lease: Positive | None = None
    shielded_share: Share = 1.0
    validation_shield: AnyShield = None

    steps: Count = 1_500_000
    worlds: Count = 16
    checkpoint_interval: Count = 250_000
    validation_episodes: Count = 32

    hidden: Annotated[tuple[Count, ...], Field(min_length=1)] = (64, 64)
    activation: Annotated[Literal["tanh", "relu"], AnyCase] = "tanh"
    encoder: Annotated[Any, BeforeValidator(checked_encoder)] = FLAT
    critic: Annotated[Literal["own", "swarm"], AnyCase] = "own"
    team_reward: Share = 0.0
    teacher: Annotated[str, BeforeValidator(_name_or_path)] | None = None
    teacher_steps: Count = 100_000
    opponent: Annotated[str, BeforeValidator(_name_or_path)] | None = None
    vec_normalize: Annotated[str, BeforeValidator(_path)] | None = None
    robot: Annotated[str, BeforeValidator(_robot_name)] | None = None
    noise: NonNegative = 0.0
    delay: NonNegative = 0.0
    wind: NonNegative = 0.0
    device: Annotated[str, AnyCase] = "cpu"
    gamma: Share = 0.97
    learning_rate: Positive = 1e-3
    final_learning_rate: Positive = 1e-4
    imitation: NonNegative = 0.0
    cost_limit: NonNegative = 0.0
    multiplier_rate: Positive = 0.3

    ppo: PpoSettings = Field(default_factory=PpoSettings)
    sac: SacSettings = Field(default_factory=SacSettings)
    evolution: EvolutionSettings = Field(default_factory=EvolutionSettings)
    shaping: Shaping = Field(default_factory=Shaping)
    conditions: tuple[dict[str, Any], ...] = ()
    overrides: dict[str, Any] = Field(default_factory=dict)

    @property
    def rig(self) -> RobotConfig | None:
        return make_robot_config(self.robot, self.noise, self.delay, self.wind)

    @property
    def whole_shield(self) -> Any:
        """The shield in training, with the settings that ``shield_gain`` and its kin give."""
        return shield_in(vars(self))


def stored_recipe(recipe: Recipe) -> dict[str, Any]:
    """Return the keys of a recipe as ``run.json`` holds them."""
    components = {"shield", "validation_shield", "encoder", "conditions"}
    keys = recipe.model_dump(mode="json", exclude={"overrides", *components})
    keys["encoder"] = stored_encoder(recipe.encoder)
    try:
        keys["conditions"] = json.loads(json.dumps(recipe.conditions, default=os.fspath))
    except TypeError:
        raise ValueError("conditions: a run folder holds only plain values and names") from None
    keys["shield"] = stored_shield(recipe.shield)
    keys["validation_shield"] = recipe.validation_shield and stored_shield(recipe.validation_shield)
    return {key: keys[key] for key in Recipe.model_fields if key in keys}


RecipeSource = str | os.PathLike[str] | Recipe | None


def builtin_recipes() -> dict[str, Path]:
    """Return the file of each built-in recipe, by name."""
    return {file.stem: file for file in builtin_files(_FOLDER).values()}


def listed_recipes() -> list[str]:
    """Leave out the retired ones, which still load."""
    return [name for name, file in builtin_recipes().items() if file.parent == _FOLDER]


def load_recipe(source: RecipeSource, scenario_name: str = "", **overrides: Any) -> Recipe:
    """Load a recipe; with none named, the one tuned for the scenario, or else the default."""
    builtin = builtin_recipes()
    if source is None:
        source = scenario_name if scenario_name in builtin else "default"
    try:
        if isinstance(source, Recipe):
            keys = plain(source)
        else:
            keys = read_layered(source, builtin, "recipe", newest=NEWEST_FORMAT)
        keys = merge(keys, keywords(overrides))
        check_format(keys.get("format", 1), "recipe", NEWEST_FORMAT)
        # TOML has no None, so this is how an override takes a teacher away.
        keys |= {"teacher": None} if str(keys.get("teacher")).lower() in ("none", "") else {}
        recipe = validate(Recipe, keys)
        _check_together(recipe)
    except ValueError as error:
        label = f"recipe {source}" if isinstance(source, str | os.PathLike) else "recipe"
        raise ValueError(one_line(f"{label}: {error}")) from None
    return recipe


def _check_together(recipe: Recipe) -> None:
    of_teams = {"sharing": "shared", "encoder": "flat", "teacher": None, "objective": "task"}
    for key, only in (of_teams | {"imitation": 0, "robot": None}).items():
        if recipe.opponent and getattr(recipe, key) != only:
            raise ValueError(f"{key}: does not go with an opponent, against which attackers learn")
    of_swarms = {"encoder": recipe.encoder != "flat", "critic": recipe.critic != "own"}
    for key, used in (
        of_swarms | {"imitation": recipe.imitation, "teacher": recipe.teacher}
    ).items():
        suits_sac = key == "encoder" and is_extractor(recipe.encoder)
        if used and recipe.algorithm != "ppo" and not suits_sac:
            raise ValueError(f'{key}: needs algorithm = "ppo"')
        if of_swarms.get(key) and recipe.sharing != "shared":
            raise ValueError(f'{key}: needs sharing = "shared"')
    if is_extractor(recipe.encoder) and recipe.critic != "own":
        raise ValueError('critic: this encoder reads one robot, so it needs critic = "own"')
    if recipe.evolution.generations and (recipe.algorithm, recipe.sharing) != ("ppo", "shared"):
        raise ValueError("evolution: needs shared PPO")
    if recipe.shield is None:
        raise ValueError('shield: expected a name, such as "none"')
    shield_in(vars(recipe))
    if recipe.vec_normalize and not (recipe.opponent or recipe.teacher):
        raise ValueError("vec_normalize: belongs to the .zip of an opponent or a teacher")
