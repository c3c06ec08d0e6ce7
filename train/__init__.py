"""Training, evaluation and comparison.

``learning`` trains, ``evaluation`` scores, ``comparison`` does both with and without a shield,
``robots`` simulates real ones, ``reproduce`` reruns the paper, ``reports`` presents, and
``cli`` is the ``robust-swarm`` command.
"""

from .comparison import compare
from .evaluation.evaluating import Evaluation, evaluate
from .learning.launch import train
from .robots.base import Robot

__all__ = ["Evaluation", "Robot", "compare", "evaluate", "train"]
