"""The real BenchMARL, which ``make test`` installs in a venv of its own."""

import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PYTHON = ROOT / ".venv/benchmarl/bin/python"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("mappo certified 10", "certified: success 1.0"),
        ("ippo none 1", "unsafe 0.0\nnone: "),
        ("masac radio 1", "unsafe 0.0\nnone: "),
    ],
)
def test_it_trains_and_its_policy_is_evaluated(arguments, expected, tmp_path):
    if not PYTHON.exists():
        pytest.skip("run `make .venv/benchmarl/.installed` first")
    command = [PYTHON, ROOT / "examples/benchmarl/train.py", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert expected in done.stdout, done.stdout + done.stderr
