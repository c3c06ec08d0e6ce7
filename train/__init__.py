"""Training, evaluation and comparison.

``learning`` trains, ``evaluation`` scores, ``comparison`` does both with and without a shield,
``robots`` simulates real ones, ``reproduce`` reruns the paper, ``reports`` presents, and
``cli`` is the ``robust-swarm`` command.
"""

from ._evaluate import Results, evaluate
from .comparison import compare
from .evaluation.evaluating import Evaluation
from .evaluation.recording import Recording, record
from .learning.launch import train
from .robots.base import Robot

__all__ = ["Evaluation", "Recording", "Results", "Robot", "compare", "evaluate", "record", "train"]
