"""Tell a user of the recipe keys that they gave and that nothing reads."""

import warnings
from typing import Any

from robust_swarm_env._support.errors import SwarmWarning
from robust_swarm_env._support.schema import Table
from robust_swarm_env.filters._names import is_unshielded

from .recipe import Recipe


def warn_of_unused(recipe: Recipe, given: dict[str, Any]) -> None:
    """Warn of each key in ``given`` that is not at its default, and that nothing reads."""
    r = recipe
    weights = recipe.shaping
    plain = Recipe().model_dump()
    is_shielded = not is_unshielded(r.shield) and r.shielded_share > 0
    penalties = (weights.intervention, weights.rows, weights.steep, weights.cost, weights.buffer)
    needs: dict[str, tuple[Any, str]] = {
        "ppo activation": (r.algorithm == "ppo", 'algorithm = "ppo"'),
        "sac": (r.algorithm == "sac", 'algorithm = "sac"'),
        "teacher_steps": (r.teacher, "a teacher"),
        "evolution": (r.evolution.generations, "evolution.generations"),
        "cost_limit multiplier_rate": (r.objective == "lagrangian", 'objective = "lagrangian"'),
        "shaping team_reward": (r.objective != "break", 'an objective other than "break"'),
        "team_reward": (r.sharing == "shared", 'sharing = "shared"'),
        "shielded_share": (not is_unshielded(r.shield), "a shield"),
        "imitation shaping.intervention shaping.rows shaping.steep": (is_shielded, "a shield"),
        "shaping.steep_width": (weights.steep, "shaping.steep"),
        "shaping.buffer_width": (weights.buffer, "shaping.buffer"),
        "shaping.final_scale": (any(penalties), "a penalty in [shaping]"),
    }
    values = recipe.model_dump()
    changed = [
        key for key in given if values[key] != plain[key] and not isinstance(given[key], dict)
    ]
    tables = [key for key in given if isinstance(getattr(recipe, key), Table)]
    for table in tables:
        changed += [
            f"{table}.{key}" for key in given[table] if values[table][key] != plain[table][key]
        ]
    for key in changed:
        for keys, (is_used, what) in needs.items():
            if not is_used and {key, key.partition(".")[0]} & set(keys.split()):
                warnings.warn(f"{key}: has no effect without {what}", SwarmWarning, stacklevel=1)
                break
