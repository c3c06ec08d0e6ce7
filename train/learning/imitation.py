"""Teach a PPO policy the shield's corrections by regression, between PPO's own updates."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from robust_swarm_env._support.types import Array

from .training_env import TrainingEnv

_BATCH = 2048


class Imitation(BaseCallback):
    """Moves the mean action toward itself plus the correction that the shield made."""

    def __init__(self, env: TrainingEnv, policy: Any, learning_rate: float) -> None:
        super().__init__()
        self._env = env
        self._policy = policy
        self._optimizer = torch.optim.Adam(policy.parameters(), lr=learning_rate)
        self._seen: list[Array] = []
        self._corrections: list[Array] = []

    def _on_step(self) -> bool:
        self._seen.append(self.locals["obs_tensor"].cpu().numpy())
        self._corrections.append(self._env.correction)
        return True

    def _on_rollout_start(self) -> None:
        # This comes after PPO's update, so that the rollout stays on-policy for PPO.
        if not self._seen:
            return
        seen = torch.as_tensor(np.concatenate(self._seen), device=self._policy.device)
        corrections = torch.as_tensor(np.concatenate(self._corrections)).to(seen)
        self._seen = []
        self._corrections = []
        with torch.no_grad():
            targets = self._mean(seen) + corrections
        for batch in torch.randperm(len(seen)).split(_BATCH):  # type: ignore[no-untyped-call]
            loss: Any = torch.nn.functional.mse_loss(self._mean(seen[batch]), targets[batch])
            self._optimizer.zero_grad()
            loss.backward()
            self._optimizer.step()

    def _mean(self, observations: torch.Tensor) -> torch.Tensor:
        mean: torch.Tensor = self._policy.get_distribution(observations).mode()
        return mean
