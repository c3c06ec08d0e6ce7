import shutil
from pathlib import Path

import pytest

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate

SMALL = "--set max_steps=10 --steps 1 --tune worlds=2 --tune validation_episodes=2 --json"
BRIEF = "--tune evolution.generations=1 --tune evolution.pairs=2 --tune evolution.horizon=5"


@pytest.mark.slow
def test_an_attacker_trains_attacks_and_stays_with_the_team_hardened_against_it(run):
    run(f"train escort {SMALL} --out team")
    first = run(f"attack escort --policy team {SMALL} {BRIEF} --out liar")
    shutil.rmtree("team")
    assert run("train --resume liar --json")["steps"] == first["steps"]
    line = "evaluate pretrained --scenario escort --set max_steps=30 --episodes 2 --json"
    results = [run(f"{line} --set attack=liar --workers {n}")["rows"] for n in (1, 2)]
    assert results[0] == results[1] != run(f"{line} --workers 1")["rows"]
    assert "attacker" in run("evaluate liar", 2)
    assert "reads" in run("evaluate nominal --scenario corridor --set attack=liar --workers 1", 2)
    run(f"train escort {SMALL} --set attack=liar --out hard")
    shutil.rmtree("liar")
    assert run("evaluate hard --episodes 1 --workers 1 --json")["rows"][0]["unsafe"] == 0
    assert Path("hard/attacker.npz").exists()
    assert "team's policy" in run(f"{line} --set attack=hard", 2)


@pytest.mark.filterwarnings("default:attack. has no effect")
def test_an_attack_needs_a_malicious_robot(run):
    assert "malicious" in run("attack escort --set malicious=0 --out liar", 2)
    assert not Path("liar").exists()


@pytest.mark.slow
def test_the_shipped_attacker_does_harm_and_breaks_no_promise():
    def summary(attack):
        s = rse.load_scenario("escort", attack=attack)
        return evaluate("pretrained", s, episodes=16, workers=1).summary

    attacked = summary("pretrained")
    assert attacked["watched"] < summary("decoy")["watched"] - 0.005
    assert (attacked["unsafe"], attacked["crossed"]) == (0, 0)
