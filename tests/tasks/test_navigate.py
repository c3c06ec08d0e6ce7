import gymnasium as gym
import numpy as np
import pytest
from radio_flights import Air, Flight, start_of

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.scenario.table import wall_rows
from robust_swarm_env.train import evaluate
from robust_swarm_env.world.routes import plan_route

LINKED = {"robots": 8, "leaders": 3, "max_malicious": 1, "robustness": 3, "comm_range": 1.5}
HIGH = {"dimensions": 3, "start_region": [[0, 0, 0], [2, 2, 1]], "robots": 12}


def swap(robots, **keys):
    turns = 2 * np.pi * np.arange(robots) / robots
    circle = 1.5 * np.c_[np.cos(turns), np.sin(turns)].round(12)
    return rse.load_scenario("navigate", positions=circle, goals=-circle, random_boxes=0, **keys)


@pytest.mark.parametrize("robots", [2, 3, 8, 32])
def test_a_swap_across_a_circle_finishes(robots):
    summary = evaluate("sidestep", swap(robots), shield="local", episodes=3).summary
    assert (summary["success"], summary["unsafe"]) == (1, 0)


def test_two_that_meet_head_on_need_the_sidestep():
    assert (
        evaluate("full-speed", swap(2, max_steps=400), shield="local", episodes=1).summary[
            "arrived"
        ]
        == 0
    )


@pytest.mark.parametrize("policy", ["sidestep", "guided", "give-way"])
@pytest.mark.parametrize("keys", [{}, LINKED, HIGH, {"dynamics": "single_integrator"}])
@pytest.mark.slow
def test_drawn_goals_are_reached(policy, keys):
    summary = evaluate(
        policy, rse.load_scenario("navigate", **keys), shield="local", episodes=3
    ).summary
    assert summary["arrived"] > 0.9
    assert summary["unsafe"] == 0


@pytest.mark.parametrize("name", ["navigate", "navigate-v1"])
def test_the_shipped_policy_does_its_task(name):
    summary = evaluate("pretrained", name, shield="local", episodes=4).summary
    assert summary["arrived"] > 0.95


def test_guided_finds_the_way_out_of_a_trap():
    walls = [[[0, -1], [0, 1]], [[0, 1], [-1, 1]], [[0, -1], [-1, -1]]]
    s = rse.load_scenario(
        "navigate",
        positions=[[-0.3, 0]],
        goals=[[0.5, 0]],
        random_boxes=0,
        walls=[{"start": a, "end": b} for a, b in walls],
        max_steps=400,
    )
    assert [
        evaluate(p, s, shield="local", episodes=1).summary["success"]
        for p in ("guided", "full-speed")
    ] == [1, 0]


def test_a_stalled_robot_observes_that():
    env = gym.make("RobustSwarm/Navigate-v0", scenario=swap(2), shield="local")
    policy, (seen, _), stalls = scripted_policy("full-speed", env), env.reset(seed=0), []
    for _ in range(300):
        seen = env.step(policy(seen))[0]
        stalls.append(seen[-1])
    assert stalls[80] < 0.05 < 0.9 < stalls[-1]


def test_dice_show_only_while_a_robot_is_stalled():
    env = gym.make("RobustSwarm/Custom-v0", scenario=swap(2, observe_dice=True), shield="local")
    policy, (seen, _), dice = scripted_policy("full-speed", env), env.reset(seed=0), []
    for _ in range(300):
        seen = env.step(policy(seen))[0]
        dice.append(seen[-2:])
    assert not np.any(dice[:80])
    assert 5 <= len(np.unique(dice[-100:], axis=0)) <= 6


@pytest.mark.parametrize("keys", [{}, HIGH | {"robots": 2}])
def test_dice_roll_on_board(keys):
    s = rse.load_scenario("navigate-v1", **{"robots": 2, "random_boxes": 0} | keys)
    dice = []

    def stand(flight, i, now):
        dice.extend([] if i else [flight.pilots[0].observation()[-s.dimensions :]])
        return np.zeros(s.dimensions)

    Flight(s, start_of(s), Air(0.1)).fly(6, stand)
    assert len(np.unique(dice[-100:], axis=0)) >= 5


def test_bad_goals_are_named():
    with pytest.raises(rse.ScenarioError, match="goals: needs a row for each of the 32"):
        rse.load_scenario("navigate", goals=[[0, 0]])
    with pytest.raises(rse.ScenarioError, match=r"goals\[1\]: is inside an obstacle"):
        rse.parallel_env(swap(2, obstacles=[{"center": [1.5, 0], "radius": 0.3}])).reset()


def test_a_tiny_robot_is_routed_on_a_coarse_grid_unless_only_a_tiny_gap_leads_there():
    s = rse.load_scenario("navigate", radii=[0.003] * 32, random_boxes=0)
    ring = np.array(
        [[0.005, 0.2], [0.2, 0.2], [0.2, -0.2], [-0.2, -0.2], [-0.2, 0.2], [-0.005, 0.2]]
    )
    table, start = wall_rows(ring[:-1], ring[1:]), np.array([0.0, 2.0])
    around, inside = (plan_route(s, table, start, np.array([2.0 * x, -x]), False) for x in (1, 0))
    assert np.linalg.norm(np.diff(around, axis=0), axis=1).mean() > 0.01
    assert np.linalg.norm(inside[-1]) < 1e-9


@pytest.mark.slow
def test_giving_way_keeps_a_warehouse_from_jamming():
    s = rse.load_scenario("warehouse", max_steps=600)
    rude, polite = (
        evaluate(x, s, shield="local", episodes=1).summary for x in ("full-speed", "give-way")
    )
    assert polite["goals_an_hour"] > max(2 * rude["goals_an_hour"], 5000)
    assert polite["unsafe"] == 0


def test_right_of_way_clears_an_aisle_in_which_two_files_meet():
    def arrived(right_of_way):
        places = [[x, 0.0] for x in (-1.4, -0.7, 0.7, 1.4)]
        keys = {"robots": 4, "radii": [0.3] * 4, "positions": places, "start_region": []}
        keys |= {"goals": [[6, 1], [6, -1], [-6, 1], [-6, -1]], "goals_each": 1, "movers": []}
        walls = [{"start": [-3, y], "end": [3, y]} for y in (-0.5, 0.5)]
        task = {"name": "navigate", "right_of_way": right_of_way}
        s = rse.load_scenario("warehouse", walls=walls, obstacles=[], task=task, **keys)
        summary = evaluate("full-speed", s, shield="local", episodes=1).summary
        assert summary["unsafe"] == 0
        return summary["arrived"]

    assert arrived(False) < arrived(True) == 1
