"""Train BenchMARL's MAPPO, IPPO or MASAC, and evaluate the policy with the shield on and off.

It needs ``pip install benchmarl``, in a venv of its own.
Usage: python examples/benchmarl/train.py [mappo|ippo|masac [shield [rounds]]]
"""

import sys
import tempfile

from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig

from robust_swarm_env.agents.benchmarl import SwarmTask, trained_policy
from robust_swarm_env.train import evaluate

algorithm, shield, rounds = [*sys.argv[1:], *["mappo", "certified", "40"][len(sys.argv) - 1 :]]
task = SwarmTask("corridor", shield, max_steps=150)

config = ExperimentConfig.get_from_yaml()
config.max_n_iters, config.max_n_frames = int(rounds), None
config.lr, config.gamma, config.evaluation, config.loggers = 2e-3, 0.97, False, []
config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = 1024
config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 16
config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size = 4, 256
config.off_policy_n_optimizer_steps, config.off_policy_memory_size = 32, 20_000
model = MlpConfig.get_from_yaml()
model.num_cells = [64, 64]

with tempfile.TemporaryDirectory() as config.save_folder:
    learner = algorithm_config_registry[algorithm].get_from_yaml()
    experiment = Experiment(task, learner, model, seed=0, config=config)
    experiment.run()

for run_with in ("certified", "none"):
    policy = trained_policy(experiment)
    summary = evaluate(policy, task.scenario, shield=run_with, episodes=5, workers=1).summary
    print(
        f"{run_with}: "
        + ", ".join(f"{key} {summary[key]}" for key in ("success", "time", "unsafe"))
    )
