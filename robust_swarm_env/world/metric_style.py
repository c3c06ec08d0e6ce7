"""How a component's metric is shown and used."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MetricStyle:
    """How a metric is shown and used.

    Attributes:
        format: that of a number, as in ".1f", or "%" for a share.
        heading: in tables; by default the metric's name.
        ranks: more is better. The first such metric ranks a run's checkpoints.
        merit: words that follow the number, if a report is to lead with this metric.
    """

    format: str = ".3f"
    heading: str = ""
    ranks: bool = False
    merit: str = ""
