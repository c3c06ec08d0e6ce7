import numpy as np
import pytest
import torch
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO, SAC

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.agents._encoders import Trimmed
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.cli import main

S = rse.load_scenario("corridor", message_size=2, max_steps=10, malicious=[9])
SHORT = {"steps": 400, "checkpoint_interval": 200, "worlds": 1, "validation_episodes": 1}
SHORT |= {"progress": False}
LIES = st.sampled_from([np.nan, np.inf, -np.inf, 1e30, -1e30, 0.3])


@given(
    st.integers(0, 2), st.integers(0, 8), st.lists(LIES, min_size=4, max_size=4), st.integers(0, 99)
)
def test_trimmed_features_stay_among_the_honest_ones(liars, heard, lies, seed):
    torch.manual_seed(seed)
    layout, shapes = {"messages": slice(0, 40)}, {"messages": (8, 5)}
    encoder = Trimmed(Box(-1, 1, (40,)), layout, shapes, liars)
    slots, order = 2 * torch.rand(8, 5) - 1, torch.randperm(8)
    slots[:, -1] = 0
    slots[order[:heard], -1] = 1
    slots[order[:liars], 2:4] = torch.tensor(lies).reshape(2, 2)[:liars]
    *pooled, flag = encoder(slots.reshape(1, -1))[0].tolist()
    assert flag == (heard > 2 * liars)
    if not flag:
        assert not any(pooled)
        return
    honest = encoder.slot_features(slots.reshape(1, -1))[0][0, order[liars:heard]].detach().numpy()
    assert (honest.min(axis=0) - 1e-6 <= pooled).all()
    assert (pooled <= honest.max(axis=0) + 1e-6).all()


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.slow
def test_an_encoder_trains_resumes_exports_and_is_evaluated(algorithm, tmp_path):
    keys = SHORT | {"algorithm": algorithm, "encoder": {"name": Trimmed, "hidden": [8, 4]}}
    train(S, tmp_path / "run", **keys | {"steps": 200})
    run = train(S, tmp_path / "run", resume=True, **keys)
    model = {"ppo": PPO, "sac": SAC}[algorithm].load(run / "best_model.zip")
    policy = load_policy(run)
    seen = np.random.default_rng(0).uniform(-1, 1, (9, *policy.observation_space.shape))
    assert np.allclose(
        policy.predict(seen)[0], model.predict(seen, deterministic=True)[0], atol=1e-5
    )
    returns = [evaluate(run, episodes=2, workers=1).summary["return"]]
    for number, source in enumerate((run, run / "best_model.zip")):
        file, scenario = tmp_path / f"{number}.onnx", str(run / "scenario.toml")
        assert main(["export", str(source), str(file), "--scenario", scenario]) == 0
        returns.append(evaluate(file, S, episodes=2, workers=1).summary["return"])
    assert returns == pytest.approx([returns[0]] * 3, abs=1e-3)


@pytest.mark.parametrize("encoder", ["trimmed", "pooling"])
@pytest.mark.slow
def test_it_evolves_teaches_and_is_attacked(encoder, tmp_path):
    evolution = {"generations": 1, "pairs": 2}
    run = train(S, tmp_path / "team", encoder=encoder, evolution=evolution, **SHORT)
    pupil = train(S, tmp_path / "pupil", encoder=encoder, teacher=run, **SHORT | {"steps": 1})
    seen = np.random.default_rng(0).uniform(-1, 1, (9, *load_policy(run).observation_space.shape))
    assert np.allclose(*(load_policy(x).predict(seen)[0] for x in (run, pupil)), atol=1e-6)
    liar = train(S, tmp_path / "liar", opponent=run, evolution=evolution, **SHORT)
    attacked = evaluate(run, rse.load_scenario(S, attack=liar), episodes=1, workers=1)
    assert attacked.summary["unsafe"] == 0


@pytest.mark.parametrize(
    ("encoder", "cause"),
    [
        ("trimed", "trimmed"),
        ("torch.nn:Linear", "BaseFeaturesExtractor"),
        ({"name": "trimmed", "width": 3}, "width"),
        ("trimmed", "there are no messages"),
    ],
)
def test_an_unusable_encoder_is_refused(encoder, cause, tmp_path):
    with pytest.raises(ValueError, match=f"encoder.*{cause}"):
        train("corridor", tmp_path / "run", encoder=encoder)
    assert not (tmp_path / "run").exists()


def test_too_few_slots_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="message_slots: is below the 3 senders"):
        train(rse.load_scenario(S, message_slots=2), tmp_path, encoder="trimmed", **SHORT)
