import csv
import json
import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import platformdirs
import pytest

import robust_swarm_env as rse
from robust_swarm_env.train import compare, evaluate
from robust_swarm_env.train.evaluation.statistics import bootstrap_interval, upper_bound
from robust_swarm_env.train.jobs import Lost, run_jobs

SHORT = rse.load_scenario("obstacles", max_steps=10)
TINY = {"steps": 480, "worlds": 2, "validation_episodes": 2, "ppo": {"n_steps": 16}}
TINY |= {"episodes": 3, "progress": False}


def jobs_with_a_dying_one():
    # A lambda travels by value, so that a worker need not import this file.
    return [partial(pow, 2, 3), lambda: os.kill(os.getpid(), signal.SIGKILL), partial(pow, 2, 5)]


def test_statistics_by_hand():
    assert upper_bound(0, 300) == pytest.approx(1 - 0.05 ** (1 / 300))
    assert upper_bound(5, 5) == 1
    assert bootstrap_interval([1.0]) is None
    low, high = bootstrap_interval(list(np.random.default_rng(0).normal(size=400)))
    assert high - low == pytest.approx(2 * 1.96 / 20, rel=0.1)


@pytest.mark.slow
def test_compare_writes_everything_and_keeps_text_as_text(tmp_path):
    name = "=HYPERLINK(1)<script>"
    own = {name: lambda observations: dict.fromkeys(observations, (0, 1))}
    results = compare(SHORT, tmp_path, seeds=2, policies=own, workers=1, **TINY)
    rows = {(row["policy"], row["shield"]): row for row in results["rows"]}
    assert {policy for policy, _ in rows} == {
        "shielded",
        "unshielded",
        "lagrangian",
        "full-speed",
        name,
    }
    assert all(row["unsafe"] == 0 for (_, shield), row in rows.items() if shield == "certified")
    assert rows["shielded", "certified"]["unsafe_upper_bound"] == upper_bound(0, 3)
    low, high = rows["shielded", "none"]["return_interval"]
    assert low < rows["shielded", "none"]["return"] < high
    collisions = {row["policy"]: row["collision_steps"] for row in results["training"]}
    assert collisions["shielded"] == 0 < collisions["unshielded"]
    assert json.loads((tmp_path / "results.json").read_text()) == results

    with (tmp_path / "episodes.csv").open() as file:
        episodes = list(csv.DictReader(file))
    assert len({episode["seed"] for episode in episodes}) == 3
    assert episodes[-1]["policy"] == "'" + name
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert (page.count("data:image/gif"), page.count("data:image/png")) == (5, 2)
    assert (
        page.index("shield, 0 of 24 episodes were unsafe")
        < page.index("<img")
        < page.index("<table")
    )
    assert "<th>robustness lost</th>" in page
    with pytest.raises(FileExistsError):
        compare(SHORT, tmp_path, **TINY)


@pytest.mark.slow
def test_workers_do_not_change_the_result():
    alone, spread = (evaluate("pretrained", SHORT, episodes=60, workers=n) for n in (1, 2))
    assert alone == spread
    other = evaluate("pretrained", SHORT, episodes=3, seed=1)
    assert not {e["return"] for e in other.episodes} & {e["return"] for e in alone.episodes}


@pytest.mark.processes
def test_a_lost_process_costs_only_its_job():
    first, lost, last = run_jobs(jobs_with_a_dying_one(), workers=2)
    assert (first, type(lost), last) == (8, Lost, 32)
    with pytest.raises(ValueError, match="invalid literal"):
        run_jobs([partial(int, "x")] * 2, workers=2)


@pytest.fixture
def ray_address(tmp_path, monkeypatch):
    """Start a real Ray instance that talks to nothing beyond loopback."""
    monkeypatch.setenv("RAY_worker_niceness", "0")
    # Without this file Ray asks the clouds' metadata servers where it runs, even with usage off.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    monkeypatch.setenv("XDG_CACHE_HOME", platformdirs.user_cache_dir())
    monkeypatch.setenv("HOME", str(tmp_path))
    import ray

    assert not ray._private.ray_constants.ENABLE_RAY_CLUSTER, "Ray would listen beyond loopback"
    with ray.init(
        address="local", num_cpus=2, include_dashboard=False, object_store_memory=10**8
    ) as context:
        assert context.address_info["gcs_address"].startswith("127.0.0.1:")
        yield context.address_info["gcs_address"]


@pytest.mark.processes
def test_ray_gives_the_same_results_and_survives_a_lost_worker(ray_address, tmp_path):
    first, lost, last = run_jobs(jobs_with_a_dying_one(), address=ray_address)
    assert (first, type(lost), last) == (8, Lost, 32)
    assert "worker died unexpectedly" in lost.cause
    options = {"seeds": 2, "methods": ["shielded"], **TINY}
    remote = compare(SHORT, tmp_path / "remote", address=ray_address, **options)
    assert remote == compare(SHORT, tmp_path / "local", workers=1, **options)

    (tmp_path / "a.map").write_text("type octile\nheight 9\nwidth 9\nmap\n" + ".........\n" * 9)
    mapped = rse.load_scenario("rooms", map=tmp_path / "a.map", walls=[], obstacles=[], max_steps=5)
    (tmp_path / "a.map").unlink()
    there, here = (evaluate("guided", mapped, episodes=2, address=a) for a in (ray_address, None))
    assert there == here

    # Another process joins by the address alone.
    command = [sys.executable, "-m", "robust_swarm_env.train", "evaluate", "random", "--json"]
    command += ["--scenario", "obstacles", "--set", "max_steps=10", "--address", ray_address]
    row = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["rows"][0]
    assert row["return"] == evaluate("random", SHORT, workers=1).summary["return"]
