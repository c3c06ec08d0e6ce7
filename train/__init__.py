"""Training, evaluation and comparison; the ``robust-swarm`` command is in ``cli``."""

from .comparison import compare
from .evaluation import Evaluation, evaluate
from .training import train

__all__ = ["Evaluation", "compare", "evaluate", "train"]
