"""Shields around the real mpe2 and VMAS, and around a user's simulator."""

import pickle

import gymnasium as gym
import numpy as np
import other_simulators as others
import pytest
import supersuit
import torch
import vmas
from mpe2 import simple_spread_v4
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO
from torchrl.envs.libs.vmas import VmasEnv, VmasWrapper
from torchrl.envs.utils import check_env_specs

from robust_swarm_env.filters import (
    GymShieldWrapper,
    PointMasses,
    ShieldWrapper,
    SimulatorAdapter,
    UnsafeStartError,
    VmasShieldWrapper,
)


def spread(shield="minimal", **keys):
    bare = simple_spread_v4.parallel_env(N=6, continuous_actions=True)
    return ShieldWrapper(bare, shield, **{"limits": others.SPREAD} | keys)


@pytest.mark.parametrize(
    ("run", "name", "limits", "keys"),
    [
        (others.mpe2_episodes, "simple_spread_v4", others.SPREAD, {"N": 6}),
        (others.vmas_episodes, "navigation", others.NAVIGATION, {"n_agents": 8, "steps": 40}),
    ],
)
def test_no_safe_state_becomes_unsafe_but_with_no_shield(run, name, limits, keys):
    for shield in ("minimal", "certified"):
        counts = run(name, shield, 9, limits, **keys)
        assert (counts["unsafe"], counts["costly"], counts["reached"] >= 7) == (0, 0, True)
    counts = run(name, "none", 9, limits, **keys)
    assert counts["costly"] >= counts["unsafe"] >= 6


@pytest.mark.parametrize(
    ("run", "name", "keys"),
    [
        (others.mpe2_episodes, "simple_tag_v4", {}),
        (others.mpe2_episodes, "collect_treasure_v1", {}),
        (others.mpe2_episodes, "simple_speaker_listener_v4", {}),
        (others.vmas_episodes, "simple_tag", {"steps": 30}),
        (others.vmas_episodes, "ball_passage", {"steps": 30}),
    ],
)
def test_caps_masses_obstacles_bounds_and_movers_are_read(run, name, keys):
    # A model that did not fit would warn.
    counts = run(name, "minimal", 6, **keys)
    assert (counts["unsafe"], counts["costly"], counts["reached"] >= 5) == (0, 0, True)


def test_mpe2_keeps_its_interface_and_trains():
    parallel_api_test(spread(), num_cycles=30)
    parallel_seed_test(lambda: spread(redraw_starts=True), num_cycles=10)
    env = supersuit.pettingzoo_env_to_vec_env_v1(spread())
    env = supersuit.concat_vec_envs_v1(env, 2, base_class="stable_baselines3")
    assert PPO("MlpPolicy", env, n_steps=8, batch_size=32).learn(100).num_timesteps >= 100


def test_an_action_that_is_safe_passes_as_it_is():
    shielded, bare = spread(limits=None, redraw_starts=True), spread("none", limits=None)
    shielded.reset(seed=1)
    bare.reset(seed=1)
    for ours, theirs in zip(*(x.unwrapped.world.entities for x in (shielded, bare)), strict=True):
        theirs.state.p_pos = ours.state.p_pos.copy()
    actions = dict.fromkeys(bare.agents, np.float32([0.3, 0.5, 0.51, 0, 0]))
    (seen, rewards, *_, infos), expected = shielded.step(actions), bare.env.step(actions)
    assert infos["agent_0"] == {"status": "passed", "intervention": 0, "cost": 0}
    assert (rewards, seen["agent_1"].tolist()) == (expected[1], expected[0]["agent_1"].tolist())
    assert not np.isnan(pickle.loads(pickle.dumps(shielded)).reset(seed=0)[0]["agent_0"]).any()


def test_an_unsafe_start_recovers_or_is_drawn_again():
    def statuses(**keys):
        env = spread(**keys)
        return {env.reset(seed=seed)[1]["agent_0"]["status"] for seed in range(5)}

    assert "recovering" in statuses()
    assert statuses(redraw_starts=True) == {"passed"}


def test_vmas_follows_the_reset_of_one_world():
    bare = vmas.make_env("navigation", num_envs=3, n_agents=4, seed=0)
    env = VmasShieldWrapper(bare, limits=others.NAVIGATION | {"leaders": 3}, redraw_starts=True)
    assert isinstance(env, VmasShieldWrapper)
    together = [torch.tensor([[1.0, 0]] * 3) * (-1) ** k for k in range(4)]
    for _ in range(30):
        infos = env.step(list(together))[3]
    assert all(sum(info["intervention"] for info in infos) > 0)
    infos = env.reset_at(1, return_observations=False, return_info=True)
    assert (sum(info["intervention"] for info in infos) > 0).tolist() == [True, False, True]
    assert infos[0]["status"].tolist() == [1, 0, 1]
    assert "status" not in bare.step(list(together))[3][0]


def test_vmas_goes_into_torchrl_either_way():
    def batch():
        return vmas.make_env("navigation", num_envs=4, n_agents=3, max_steps=5, seed=0)

    outer = VmasShieldWrapper(VmasEnv("navigation", num_envs=4, n_agents=3, max_steps=5, seed=0))
    for env in (outer, VmasWrapper(VmasShieldWrapper(batch()))):
        check_env_specs(env)
        costs = env.rollout(12, break_when_any_done=False)["next", "agents", "info", "cost"]
        assert (costs.shape, costs.sum()) == ((4, 12, 3, 1), 0)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("navigation", {"continuous_actions": False}, "continuous_actions=True"),
        ("navigation", {"grad_enabled": True}, "grad_enabled=False"),
        ("buzz_wire", {}, "joints are not covered; steer such robots with a Pilot"),
        ("wheel", {}, "a box or a line that moves or turns"),
        ("diff_drive", {}, "holonomic"),
        ("give_way", {}, "process_action"),
        ("flocking", {}, "passive_safety"),
    ],
)
def test_what_the_model_does_not_cover_is_refused(name, keys, cause):
    with pytest.raises(ValueError, match=cause):
        VmasShieldWrapper(vmas.make_env(name, num_envs=1, **keys))


def test_bad_uses_are_refused():
    with pytest.raises(ValueError, match="continuous_actions=True"):
        ShieldWrapper(simple_spread_v4.parallel_env())
    for keys, cause in (
        ({"shield": "local"}, "no proof for other simulators"),
        ({"limits": {"comm_range": 1}}, "links need leaders too"),
        ({"limits": {"comm_rnage": 1}}, "did you mean 'comm_range'"),
        ({"shield": "none", "redraw_starts": True}, "only minimal and certified"),
    ):
        with pytest.raises(ValueError, match=cause):
            spread(**keys)
    with pytest.raises(ValueError, match="already has a shield"):
        ShieldWrapper(spread())


class Drones(gym.Env):
    """Four robots in 3-D with unequal masses, which all start in a row."""

    action_space = gym.spaces.Box(-1, 1, (4, 3))
    observation_space = gym.spaces.Box(-np.inf, np.inf, (4, 3), float)
    masses, wind, spacing = np.array([1.0, 2, 1, 3]), 0.0, 0.5

    def reset(self, *, seed=None, options=None):
        self.p, self.v = np.outer(range(4), [self.spacing, 0, 0]), np.zeros((4, 3))
        return self.p, {}

    def step(self, action):
        self.v = 0.8 * self.v + 0.1 * (4 * action + self.wind) / self.masses[:, None]
        self.p = self.p + 0.1 * self.v
        return self.p, 0.0, False, False, {"cost": "its own"}


class DronesAdapter(SimulatorAdapter):
    def dynamics(self):
        e = 0.1 / self.env.masses
        return PointMasses(dt=0.1, a=0.08, b=0.1 * e, c=0.8, e=e, radii=0.1, max_force=4)

    def state(self):
        return self.env.p, self.env.v

    def forces(self, action):
        return 4 * action

    def action(self, forces, proposed):
        return forces / 4

    def obstacles(self):
        return [{"center": [0.7, 1, 0], "radius": 0.4}]


@pytest.mark.parametrize(("shield", "is_safe"), [("minimal", True), ("own_parts:Slow", False)])
def test_a_simulator_of_one_s_own_in_3_d(shield, is_safe):
    env = GymShieldWrapper(Drones(), shield, adapter=DronesAdapter)
    p, costs, nearest = env.reset()[0], 0, np.inf
    for _ in range(60):
        p, *_, info = env.step(np.sign([0.7, 1, 0] - p))
        costs += info["shield_cost"]
        nearest = min(nearest, np.linalg.norm(p - [0.7, 1, 0], axis=1).min())
    assert (costs == 0, 0.5 <= nearest < 0.52, info["cost"]) == (is_safe, is_safe, "its own")


def test_a_model_that_does_not_fit_and_a_start_that_is_never_safe_are_reported():
    env = GymShieldWrapper(Drones(), adapter=DronesAdapter, redraw_starts=True)
    env.reset()
    env.unwrapped.wind = 0.5
    with pytest.warns(UserWarning, match="did not move as the model predicts"):
        env.step(np.zeros((4, 3)))
    env.unwrapped.spacing = 0.1
    with pytest.raises(UnsafeStartError, match="none of 5,000 starts"):
        env.reset()
