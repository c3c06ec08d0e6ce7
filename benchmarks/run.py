"""Measure the library beside its peers: ``python benchmarks/run.py [name ...]``.

The peers come with ``pip install ".[benchmarks,robots]"``. Leave the machine idle meanwhile.
"""

import importlib
import os
import sys

from rich.console import Console
from rich.table import Table

NAMES = (
    *("shield_call", "robot_call", "vector", "parallel", "ppo", "startup"),
    *("scale", "walls", "ten_hertz", "own_solvers", "crowds", "doors", "robots", "own_pilots"),
    *("consensus", "barriers", "shield_layer", "vmas_shield"),
)


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    # What cbfpy's README advises for a CPU; JAX reads these when it is imported.
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    for name in names or NAMES:
        rows = importlib.import_module(name).run()
        columns = list(dict.fromkeys(key for row in rows for key in row))
        table = Table(*columns, title=name)
        for row in rows:
            table.add_row(*(cell(row.get(column, "")) for column in columns))
        Console(width=110).print(table)


if __name__ == "__main__":
    main(sys.argv[1:])
