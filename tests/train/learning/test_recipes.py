"""A recipe trains, or is refused in one line before a folder is made."""

import warnings
from itertools import combinations

import pytest

import robust_swarm_env as rse
from robust_swarm_env._support.settings import merge
from robust_swarm_env.train import compare, train
from robust_swarm_env.train.learning.feasibility import require_fit
from robust_swarm_env.train.learning.launch import prepare
from robust_swarm_env.train.learning.recipe import Recipe, load_recipe
from robust_swarm_env.train.learning.runs import read_curve

S = rse.load_scenario("obstacles", robots=8, max_steps=3)
SMALL = {"steps": 40, "worlds": 2, "validation_episodes": 2, "hidden": [8], "teacher_steps": 20}
SMALL |= {"ppo": {"n_steps": 2}, "evolution": {"pairs": 2}}
SMALL |= {"sac": {"learning_starts": 4, "batch_size": 4, "buffer_size": 100}}
VALUES = {
    "algorithm": ["sac"],
    "sharing": ["central"],
    "objective": ["lagrangian", "break"],
    "shield": [
        "none",
        "minimal",
        "local",
        "radio",
        "paper",
        {"name": "own_parts:Slow", "share": 0.9},
    ],
    "shield_margin": [0.01],
    "shield_gain": [2],
    "shield_rounds": [0],
    "shield_lease": [1],
    "shielded_share": [0],
    "validation_shield": ["none"],
    "steps": [1],
    "worlds": [1],
    "checkpoint_interval": [20],
    "validation_episodes": [1],
    "hidden": [[1, 2, 1]],
    "activation": ["tanh"],
    "encoder": ["pooling", "stable_baselines3.common.torch_layers:FlattenExtractor"],
    "conditions": [[{}, {"channel": "fading"}]],
    "critic": ["swarm"],
    "team_reward": [1],
    "teacher": ["guided", "obstacles", "forest"],
    "teacher_steps": [1],
    "opponent": ["full-speed"],
    "vec_normalize": ["missing.pkl"],
    "robot": ["differential-drive"],
    "noise": [0.01],
    "delay": [0.05],
    "wind": [1],
    "device": ["cpu:0"],
    "gamma": [0],
    "learning_rate": [0.1],
    "final_learning_rate": [0.1],
    "imitation": [1],
    "cost_limit": [1],
    "multiplier_rate": [9],
    "ppo": [{"n_steps": 1, "batch_size": 2, "n_epochs": 1, "gae_lambda": 0, "ent_coef": 1}],
    "sac": [{"buffer_size": 1, "batch_size": 1, "learning_starts": 0}],
    "evolution": [{"generations": 1, "horizon": 1, "pairs": 2}],
    "shaping": [dict.fromkeys(("intervention", "rows", "steep", "cost", "buffer"), 1)],
    "overrides": [{"hostile_motion": "flee"}, {"observed_neighbors": 0}],
}
CHOICES = [(key, k) for key, values in VALUES.items() for k in range(len(values))]


def settings(choices):
    return merge(SMALL, {key: VALUES[key][k] for key, k in choices})


def is_accepted(choices):
    if len({key for key, _ in choices}) < len(choices):
        return False
    try:
        require_fit(*prepare(S, None, settings(choices)))
    except ValueError as error:
        assert "\n" not in str(error)  # noqa: PT017
        return False
    return True


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_pair_of_keys_trains_or_is_refused(tmp_path):
    assert VALUES.keys() == Recipe.model_fields.keys() - {"format", "description"}
    left = [set(pair) for pair in combinations(CHOICES, 2) if is_accepted(pair)]
    assert len(left) > 600
    # One run serves all the pairs in it.
    while left:
        chosen, refused = set(left[0]), set()
        for pair in left:
            if not (pair <= chosen or pair & refused):
                if is_accepted(chosen | pair):
                    chosen |= pair
                elif len(pair - chosen) == 1:
                    refused |= pair - chosen
        run = train(S, tmp_path / str(len(left)), progress=False, **settings(chosen))
        assert read_curve(run)[-1]["steps"] >= 1, chosen
        left = [pair for pair in left if not pair <= chosen]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"worlds": 10**12}, "worlds: needs at least"),
        ({"hidden": [10**7] * 2}, "hidden: needs at least"),
        ({"validation_episodes": 10**12}, "validation_episodes: needs"),
        ({"ppo": {"n_steps": 10**12}}, "ppo.n_steps: needs"),
        ({"algorithm": "sac", "sac": {"buffer_size": 10**13}}, "sac.buffer_size: needs"),
        ({"algorithm": "sac", "sac": {"batch_size": 10**13}}, "sac.batch_size: needs"),
        ({"teacher": "nominal", "teacher_steps": 10**13}, "teacher_steps: needs"),
        ({"evolution": {"generations": 1, "pairs": 10**10}}, "evolution.pairs: needs"),
        ({"teacher": "forest"}, "teacher: 'forest' does not fit"),
        ({"validation_shield": "local", "overrides": {"disturbance": 0.1}}, "validation_shield"),
    ],
)
def test_what_cannot_train_leaves_no_folder(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        train(S, tmp_path / "run", **keys)
    with pytest.raises(ValueError, match=message):
        compare(S, tmp_path / "run", workers=1, progress=False, **keys)
    assert not (tmp_path / "run").exists()


def test_a_teacher_can_be_taken_away():
    assert load_recipe("warehouse", teacher="None").teacher is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sac": {"batch_size": 9}}, "sac.batch_size: has no effect without algorithm"),
        ({"teacher_steps": 9}, "teacher_steps: has no effect without a teacher"),
        ({"evolution": {"pairs": 9}}, "evolution.pairs: has no effect"),
        (
            {"shield": "none", "shaping": {"rows": 1}},
            "shaping.rows: has no effect without a shield",
        ),
    ],
)
def test_a_key_that_nothing_reads_gets_a_warning(keys, message):
    with pytest.warns(UserWarning, match=message):
        prepare(S, None, keys)
    with warnings.catch_warnings(action="error"):
        prepare(S, None, {"algorithm": "sac", "sac": {"batch_size": 9}})
