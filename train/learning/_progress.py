"""How far a run has come. It is saved within the model, so that the two can never part."""

from typing import Any, NotRequired, TypedDict

# The attribute of the SB3 model, which saves it in its file.
STORED_AS = "swarm_progress"


class Progress(TypedDict):
    curve: list[dict[str, Any]]  # a line for each checkpoint
    best: list[float] | None  # the score of the best of those
    multiplier: float  # PPO-Lagrangian's
    # Runs of earlier versions, and new runs, lack these.
    best_steps: NotRequired[int]
    updates: NotRequired[list[dict[str, Any]]]
    generations: NotRequired[int]
    unshielded: NotRequired[bool]


def progress_of(model: Any) -> Progress:
    """Return a model's progress, to read or to change. A new model has made none."""
    progress: Progress = vars(model).setdefault(
        STORED_AS, Progress(curve=[], best=None, multiplier=0.0)
    )
    return progress
