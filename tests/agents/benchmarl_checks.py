"""Run by ``test_benchmarl.py``, in BenchMARL's own venv."""

from pathlib import Path

import numpy as np
from benchmarl.algorithms import IppoConfig
from benchmarl.environments import VmasTask
from benchmarl.eval_results import load_and_merge_json_dicts
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import robust_swarm_env as rse
from robust_swarm_env.agents.benchmarl import ShieldedVmasTask, SwarmTask, trained_policy
from robust_swarm_env.filters import make_shield


def trained(task, render=True):
    c = ExperimentConfig.get_from_yaml()
    c.render = render
    c.max_n_iters, c.max_n_frames, c.evaluation_interval, c.evaluation_episodes = 1, None, 8, 2
    c.on_policy_collected_frames_per_batch, c.on_policy_n_envs_per_worker = 8, 2
    c.on_policy_n_minibatch_iters, c.on_policy_minibatch_size = 1, 8
    c.loggers, c.save_folder, c.share_policy_params = ["csv"], ".", False
    experiment = Experiment(task, IppoConfig.get_from_yaml(), MlpConfig.get_from_yaml(), 0, c)
    experiment.run()
    return experiment


tasks = [SwarmTask("corridor", shield, max_steps=4) for shield in ("certified", "none")]
policy = [trained_policy(trained(task)) for task in tasks][-1]
merged = load_and_merge_json_dicts([str(path) for path in Path().glob("*/*.json")])
assert len(merged["robust_swarm"]) == 2
assert len(list(Path().rglob("eval_video*"))) == 2

tasks += [SwarmTask("corridor", make_shield("minimal", "corridor", gain=gain)) for gain in (1, 2)]
tasks += [SwarmTask("corridor", max_steps=5), SwarmTask("corridor")]
assert len({task.name for task in tasks}) == len(tasks)
assert (tasks[-1].name, tasks[-2].config) == ("corridor", {"shield": "certified", "max_steps": 5})

seen = rse.parallel_env("corridor").reset(seed=0)[0]
usual, by_name = policy(seen), policy(dict(sorted(seen.items())))
assert all(np.array_equal(usual[name], by_name[name]) for name in seen)

fleeing = SwarmTask("corridor", hostile_motion="flee")
assert "robot_7" not in fleeing.group_map(None)["robots"]
both = trained(SwarmTask("corridor", attack="agent", malicious=2, max_steps=4))
assert {group: len(names) for group, names in both.group_map.items()} == {
    "robots": 13,
    "attackers": 2,
}
assert all(len(optimizers) for optimizers in both.optimizers.values())
env = rse.parallel_env(both.task.scenario)
assert len(env.step(trained_policy(both)(env.reset(seed=0)[0]))[1]) == 15

own = SwarmTask("corridor", {"name": "minimal", "gain": 3})
assert own.config["shield"] == "minimal"
assert own.name not in {task.name for task in tasks}

navigation = VmasTask.NAVIGATION.get_from_yaml()
navigation.config["max_steps"] = 4
shielded = trained(ShieldedVmasTask(navigation, "minimal", redraw_starts=True), render=False)
infos = shielded.test_env.rollout(4)["next", "agents", "info"]
assert (infos["cost"].sum(), infos["status"].max() <= 1) == (0, True)
