"""No message echoes a large input."""

import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy, make_sb3_env, scripted_policy
from robust_swarm_env.filters import RobotPilot, make_shield
from robust_swarm_env.train import compare, evaluate, train
from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.learning.recipe import Recipe, load_recipe

LARGE = {
    "word": "x" * 20_000,
    "import": "a:b " * 5000,
    "lines": "a = 1\n" * 5000,
    "list": ["x"] * 5000,
    "dict": {f"key{i}": np.eye(3) for i in range(500)},
}


def step(actions):
    env = rse.parallel_env("corridor")
    env.reset()
    env.step(actions)


CALLS = [
    *(rse.load_scenario, rse.load_map, load_policy, load_recipe, step),
    *(
        lambda x, key=key: rse.parallel_env("corridor", **{key: x})
        for key in rse.Scenario.model_fields
    ),
    *(lambda x, key=key: load_recipe("default", **{key: x}) for key in Recipe.model_fields),
    lambda x: make_shield(x, "corridor"),
    lambda x: make_shield("minimal", "corridor", solver=x),
    lambda x: make_shield("local", "corridor", lease=x),
    lambda x: make_shield("local", "corridor", rounds=x),
    lambda x: make_shield("minimal", "corridor")(x, x, x),
    lambda x: make_sb3_env("corridor", sharing=x),
    lambda x: rse.parallel_env("corridor", render_mode=x),
    lambda x: scripted_policy(x, None),
    lambda x: RobotPilot("corridor", x, [0, 0]),
    lambda x: evaluate(x, "corridor"),
    lambda x: evaluate("nominal", "corridor", robot=x),
    lambda x: train("corridor", seed=x),
    lambda x: train("corridor", device=x),
    lambda x: compare("corridor", methods=[x]),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", LARGE)
@pytest.mark.slow
def test_a_refusal_is_one_short_line(kind):
    long, refused = [], 0
    for call in CALLS:
        try:
            call(LARGE[kind])
        except (ValueError, TypeError, OSError) as error:
            refused += 1
            long += [str(error)[:100]] * (len(str(error)) > 700 or "\n" in str(error))
    assert not long, "\n".join(long)
    # Some keys take any text, or any list.
    assert refused > 0.85 * len(CALLS)


def test_a_dict_is_a_scenario():
    keys = {"base": "corridor", "Robots": 9, "movers": [{"path": np.eye(2)}]}
    assert rse.load_scenario(keys, dt=0.05) == rse.load_scenario(
        "corridor", name="custom", robots=9, dt=0.05, movers=keys["movers"]
    )


@pytest.mark.parametrize(
    ("key", "cause"),
    [("max_steps=1000000000", "max_steps"), ("task.target_speed=1e6", "would walk")],
)
def test_an_absurd_escort_is_refused(key, cause, capsys):
    assert main(["check", "escort", "--set", key]) == 2
    assert cause in capsys.readouterr().err
