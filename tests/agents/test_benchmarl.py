"""The real BenchMARL, which ``make test`` installs in a venv of its own."""

import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.processes

ROOT = Path(__file__).parents[2]
PYTHON = ROOT / ".venv/benchmarl/bin/python"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("mappo certified 10", "certified: success 1.0"),
        ("masac radio 1", "unsafe 0.0\nnone: "),
    ],
)
def test_it_trains_and_its_policy_is_evaluated(arguments, expected, tmp_path):
    assert expected in run(ROOT / "examples/benchmarl/train.py", *arguments.split(), cwd=tmp_path)


def test_tasks_have_names_of_their_own_and_videos_and_robots_go_by_name(tmp_path):
    run(Path(__file__).with_name("benchmarl_checks.py"), cwd=tmp_path)


def run(*arguments, cwd):
    if not PYTHON.exists():
        pytest.skip("run `make .venv/benchmarl/.installed` first")
    done = subprocess.run([PYTHON, *arguments], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_graph_network_trains_on_our_graph(tmp_path):
    assert "mean return" in run(ROOT / "examples/benchmarl/graph.py", "1", cwd=tmp_path)
