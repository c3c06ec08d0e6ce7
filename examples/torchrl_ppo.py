"""Train the shielded PettingZoo environment with TorchRL's multi-agent PPO.

It needs the ``torchrl`` extra. Usage: python examples/torchrl_ppo.py [rounds]
"""

import sys

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.envs.libs.pettingzoo import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

import robust_swarm_env as rse
from robust_swarm_env.agents import numeric_infos
from robust_swarm_env.filters import ShieldWrapper

torch.manual_seed(0)
torch.set_num_threads(1)
swarm = ShieldWrapper(rse.parallel_env("corridor", max_steps=100))
env = PettingZooWrapper(numeric_infos(swarm), seed=0, categorical_actions=False)

# TorchRL gathers robot_0, robot_1, ... in the group "robot". All share both networks.
keys = {name: ("robot", name) for name in ("reward", "action", "done", "terminated")}
observation, parameters = ("robot", "observation"), [("robot", "loc"), ("robot", "scale")]
size = swarm.observation_space("robot_0").shape[0]
network = torch.nn.Sequential(MLP(size, 4, num_cells=[64, 64]), NormalParamExtractor())
actor = ProbabilisticActor(
    TensorDictModule(network, [observation], parameters),
    in_keys=parameters,
    out_keys=[keys["action"]],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = TensorDictModule(MLP(size, 1, num_cells=[64, 64]), [observation], [("robot", "value")])
loss = ClipPPOLoss(
    actor,
    critic,
    entropy_bonus=False,
    normalize_advantage=True,
    normalize_advantage_exclude_dims=[-2],
)
loss.set_keys(value=("robot", "value"), **keys)
loss.make_value_estimator(gamma=0.97, lmbda=0.9)
optimizer = torch.optim.Adam(loss.parameters(), lr=2e-3)

for number in range(int(sys.argv[1]) if len(sys.argv) > 1 else 30):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        batch = env.rollout(200, actor, break_when_any_done=False)
        loss.value_estimator(batch)
    for _ in range(8):
        terms = loss(batch)
        optimizer.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimizer.step()
    after = batch["next", "robot"]
    print(
        f"round {number}: reward {after['reward'].mean():.4f}, cost {after['info', 'cost'].sum():g}"
    )
