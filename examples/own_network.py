"""Train attention over the neighbours: python examples/own_network.py [steps]"""

import sys

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

from robust_swarm_env.train import evaluate, train


class Attention(BaseFeaturesExtractor):
    def __init__(self, space: Box, layout: dict, shapes: dict, width: int = 16) -> None:
        self.place, self.shape = layout["neighbors"], shapes["neighbors"]
        own = space.shape[0] - self.shape[0] * self.shape[1]
        super().__init__(space, features_dim=own + width)
        self.query = nn.Linear(own, width)
        self.key = nn.Linear(self.shape[1], width)
        self.value = nn.Linear(self.shape[1], width)

    def forward(self, seen: torch.Tensor) -> torch.Tensor:
        own = torch.cat([seen[:, : self.place.start], seen[:, self.place.stop :]], 1)
        slots = seen[:, self.place].reshape(-1, *self.shape)
        is_there = slots[..., -2] > 0  # the closeness is 0 in an empty slot
        scores = (self.key(slots) * self.query(own)[:, None]).sum(2)
        weights = torch.where(is_there, scores, -1e9).softmax(1) * is_there
        return torch.cat([own, (weights[..., None] * self.value(slots)).sum(1)], 1)


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 900_000
    run = train("corridor", encoder={"name": "own_network:Attention", "width": 16}, steps=steps)
    print(evaluate(run, episodes=20))
