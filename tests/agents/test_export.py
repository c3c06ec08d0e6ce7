import json

import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy, make_sb3_env
from robust_swarm_env.agents.policy_files import pretrained_policies
from robust_swarm_env.train import train
from robust_swarm_env.train.cli import main

SMALL = {"steps": 60, "worlds": 1, "validation_episodes": 1, "progress": False}


def exported(tmp_path, policy, *flags):
    """Return the graph's metadata, some observations, and its actions for them."""
    assert main(["export", str(policy), str(tmp_path / "p.onnx"), *map(str, flags)]) == 0
    session = onnxruntime.InferenceSession(tmp_path / "p.onnx")
    ((rows, size),) = (x.shape for x in session.get_inputs())
    seen = np.random.default_rng(0).uniform(-1, 1, (40 if rows == "robots" else rows, size))
    seen = seen.astype(np.float32)
    (actions,) = session.run(["actions"], {"observations": seen})
    return session.get_modelmeta().custom_metadata_map, seen, actions


@pytest.mark.parametrize("name", pretrained_policies())
def test_every_shipped_policy(tmp_path, name):
    about, seen, actions = exported(tmp_path, f"pretrained/{name}")
    policy = load_policy(name)
    assert actions == pytest.approx(policy.predict(seen)[0], abs=1e-5)
    layout = {key: slice(*ends) for key, ends in json.loads(about["observation_layout"]).items()}
    assert layout == rse.parallel_env(policy.scenario).observation_layout


@pytest.mark.parametrize(
    "settings",
    [{"critic": "swarm", "encoder": "pooling"}, {"sharing": "central"}, {"recipe": "sac"}],
)
def test_every_kind_of_run(tmp_path, settings):
    run = train(rse.load_scenario("corridor", max_steps=3), tmp_path / "run", **SMALL, **settings)
    _, seen, actions = exported(tmp_path, run)
    expected = load_policy(run)({f"robot_{i}": row for i, row in enumerate(seen)})
    assert actions == pytest.approx(np.array([*expected.values()]), abs=1e-5)


def test_a_user_s_model_takes_its_statistics_along_or_is_refused(tmp_path, capsys):
    env = VecNormalize(make_sb3_env("corridor", 1), clip_obs=3)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=120, n_epochs=1, seed=0).learn(120)
    model.save(tmp_path / "m.zip")
    env.save(tmp_path / "v.pkl")
    flags = "--scenario", "corridor", "--vec-normalize", tmp_path / "v.pkl"
    _, seen, actions = exported(tmp_path, tmp_path / "m.zip", *flags)
    expected = model.predict(env.normalize_obs(seen), deterministic=True)[0]
    assert actions == pytest.approx(expected, abs=1e-5)
    PPO("MlpPolicy", env, policy_kwargs={"activation_fn": torch.nn.ELU}).save(tmp_path / "e.zip")
    assert main(["export", str(tmp_path / "e.zip"), str(tmp_path / "e.onnx"), *flags[:2]]) == 0
    for policy, file, cause in [
        ("nominal", "n.onnx", "no script"),
        ("pretrained", "p.onnx", "exists"),
    ]:
        assert main(["export", str(policy), str(tmp_path / file), *flags[:2]]) == 2
        assert cause in capsys.readouterr().err
