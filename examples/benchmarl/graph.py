"""Train BenchMARL's graph network on the swarm's own graph.

It needs ``pip install benchmarl torch_geometric``, in a venv of its own.
Usage: python examples/benchmarl/graph.py [rounds]
"""

import sys
import tempfile

import torch
import torch_geometric
from benchmarl.algorithms import IppoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GnnConfig, MlpConfig, SequenceModelConfig

from robust_swarm_env.agents.benchmarl import SwarmTask

task = SwarmTask("corridor", graph=True, max_steps=100)
robots = task.scenario.robots


def radius_graph(x: torch.Tensor, r: float, **_: object) -> torch.Tensor:
    """PyTorch Geometric's own needs pyg-lib, which is not on PyPI."""
    swarms = x.reshape(-1, robots, x.shape[1])
    is_linked = (torch.cdist(swarms, swarms) < r) & ~torch.eye(robots, dtype=torch.bool)
    swarm, hearer, sender = is_linked.nonzero().T
    return torch.stack([sender, hearer]) + robots * swarm


torch_geometric.nn.pool.radius_graph = radius_graph
graph = GnnConfig(
    topology="from_pos",
    edge_radius=task.scenario.comm_range,
    position_key="position",
    pos_features=2,
    exclude_pos_from_node_features=True,
    self_loops=False,
    gnn_class=torch_geometric.nn.conv.GraphConv,
    gnn_kwargs={"aggr": "mean"},
)
head = MlpConfig(num_cells=[32], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
model = SequenceModelConfig([graph, head], intermediate_sizes=[32])

config = ExperimentConfig.get_from_yaml()
config.max_n_iters = int(sys.argv[1]) if sys.argv[1:] else 8
config.max_n_frames = None
config.lr = 2e-3
config.gamma = 0.97
config.evaluation = False
config.loggers = []
config.on_policy_collected_frames_per_batch = 800
config.on_policy_n_envs_per_worker = 8
config.on_policy_n_minibatch_iters = 4
config.on_policy_minibatch_size = 200

with tempfile.TemporaryDirectory() as config.save_folder:
    # TorchRL runs the critic under vmap, where a graph cannot change its size.
    learner = IppoConfig.get_from_yaml()
    experiment = Experiment(task, learner, model, 0, config, critic_model_config=head)
    experiment.run()
print(f"mean return in the last round: {experiment.mean_return:.1f}")
