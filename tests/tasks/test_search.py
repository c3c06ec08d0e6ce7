import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy, scripted_policy
from robust_swarm_env.train import evaluate


@pytest.mark.parametrize(
    "keys", [{}, {"start_region": [[-1, -1, 1], [1, 1, 2]], "dimensions": 3, "altitude": [0, 3]}]
)
def test_cells_are_counted_until_the_recall_which_only_leaders_know(keys):
    env = gym.make("RobustSwarm/Search-v0", shield="minimal", **keys)
    policy, (seen, _), core = scripted_policy("sweep", env), env.reset(seed=0), env.unwrapped
    cells = {*map(tuple, np.floor(core.positions[:, :2]))}
    first, paid = len(cells), 0.0
    for _ in range(100):
        assert not seen.reshape(15, -1)[:, -1].any()
        seen, reward, *_, info = env.step(policy(seen))
        cells |= {*map(tuple, np.floor(core.positions[:, :2]))}
        paid += 15 * reward
    assert info["cells"] == len(cells) == pytest.approx(first + paid)
    assert seen.reshape(15, -1)[:4, -1].all()
    assert info["astray"] > 0.2
    while not info["is_success"]:
        seen, _, _, truncated, info = env.step(policy(seen))
        assert not truncated
    assert (info["cells"], info["astray"]) == (len(cells), 0)


def test_the_shipped_policy_needs_the_network():
    on, off = (
        evaluate(load_policy("search"), shield=s, episodes=20).summary for s in ("minimal", "none")
    )
    assert (on["success"], on["unsafe"], on["astray"]) == (1, 0, 0)
    assert on["cells"] >= 170
    assert off["robustness"] == 1
    assert off["success"] < 0.2 < off["astray"]


def test_under_plain_averaging_the_liar_calls_the_swarm_to_its_false_point():
    s = rse.load_scenario("search", consensus="average", max_steps=99)
    fooled, sound = (
        evaluate("sweep", x, shield="minimal", episodes=3).summary for x in (s, "search")
    )
    assert fooled["cells"] < sound["cells"] / 2
