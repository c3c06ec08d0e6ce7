"""Start a PPO policy from a script, a shipped policy or an earlier run.

To imitate, the teacher flies first. Then the policy does, and the teacher says what it should
have done (DAgger: Ross, Gordon and Bagnell, 2011).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from robust_swarm_env._support.types import Array
from robust_swarm_env.agents.learned import Policy
from robust_swarm_env.agents.policy_files import arrays_of
from robust_swarm_env.agents.sb3_actors import policy_of, set_actor_layers

from ._setup import teacher_in
from .feasibility import lacks_noise_input
from .recipe import Recipe
from .training_env import TrainingEnv

_PPO = {"algorithm": "ppo"}
_ROUNDS = 4
_EPOCHS = 6
_BATCH = 512
# The dice must start loud. PPO's own noise frees a stuck robot too, which hides their use from it.
_NOISE_GAIN = 7.0


def learn_from_teacher(model: Any, env: TrainingEnv, recipe: Recipe) -> None:
    """Copy a teacher whose network is like the actor's, and imitate any other."""
    teacher = teacher_in(recipe, env.scenario)
    pupil = policy_of(model, _PPO)
    if lacks_noise_input(teacher, env.simulator):
        teacher = _with_noise_input(teacher, pupil, env.scenario.dimensions)
    if isinstance(teacher, Policy) and _build(teacher) == _build(pupil):
        set_actor_layers(model, [*filter(None, [teacher.pool]), *teacher.layers])
        if teacher.encoder:
            model.policy.features_extractor.load_state_dict(teacher.encoder.module.state_dict())
    else:
        _imitate(model, env, recipe.teacher_steps, 3e-3)


def _with_noise_input(teacher: Policy, pupil: Policy, count: int) -> Policy:
    """Give a teacher that saw no dice the pupil's random weights for them, which come last."""
    weight, bias = teacher.layers[0]
    own = pupil.layers[0][0]
    first = np.vstack([weight, _NOISE_GAIN * own[-count:]]), bias
    return replace(teacher, layers=[first, *teacher.layers[1:]])


def _build(policy: Policy) -> list[Any]:
    kinds = [policy.about.get(key) for key in ("algorithm", "activation", "slots")]
    if policy.encoder:
        module = policy.encoder.module
        kinds += [type(module), {k: v for k, v in vars(module).items() if type(v) is int}]
    return kinds + [array.shape for array in arrays_of(policy).values()]


def _imitate(model: Any, env: TrainingEnv, steps: int, learning_rate: float) -> None:
    """Fit the actor to the recipe's teacher on about ``steps`` of the environment's."""
    policy = model.policy
    seen = list[Array]()
    taught = list[Array]()
    optimizer = torch.optim.Adam(policy.parameters(), lr=learning_rate)
    observations = env.reset()
    for turn in range(_ROUNDS):
        for _ in range(-(-steps // (_ROUNDS * env.num_envs))):
            seen.append(observations)
            taught.append(env.taught())
            actions = policy.predict(observations)[0] if turn else taught[-1]
            observations = np.asarray(env.step(actions)[0])
        x, y = (
            torch.as_tensor(np.concatenate(a), dtype=torch.float32, device=model.device)
            for a in (seen, taught)
        )
        optimizer.param_groups[0]["lr"] = learning_rate / 2**turn
        for _ in range(_EPOCHS):
            for batch in torch.randperm(len(x)).split(_BATCH):  # type: ignore[no-untyped-call]
                loss: Any = torch.nn.functional.mse_loss(
                    policy.get_distribution(x[batch]).mode(), y[batch]
                )
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()


@contextmanager
def critic_alone(model: Any, wanted: bool) -> Iterator[None]:
    """Hold a PPO model's actor as it is, if ``wanted``."""
    named = model.policy.named_parameters() if wanted else ()
    actor = [weights for name, weights in named if "value" not in name and "critic" not in name]
    for weights in actor:
        weights.requires_grad_(False)
    try:
        yield
    finally:
        for weights in actor:
            weights.requires_grad_(True)
