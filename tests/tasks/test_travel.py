import judge
import numpy as np
import pytest
import shapely

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate
from robust_swarm_env.world.routes import plan_route

PLANS = {"random_rooms": 4, "walls": [], "obstacles": [], "start_region": None}
HIGH = {"dimensions": 3, "start_region": [[0.5, 0.5, 0.5], [3.5, 3.5, 2]], "altitude": [0, 2.5]}


@pytest.mark.parametrize(
    "keys", [{}, PLANS, HIGH, {"dynamics": "single_integrator", "goal": [9, 12]}]
)
@pytest.mark.slow
def test_guided_follows_the_route_in_good_time(keys):
    found = evaluate("guided", rse.load_scenario("rooms", **keys), shield="minimal", episodes=20)
    assert found.summary["success"] >= 0.95
    assert found.summary["unsafe"] == 0
    assert np.median([e["time"] * 1.5 / e["route_length"] for e in found.episodes]) < 1.15
    assert all(15 <= e["route_length"] <= 30 for e in found.episodes)


def test_a_route_keeps_to_the_middle_and_the_goal_direction_follows_it():
    env = rse.parallel_env("rooms", goal=[2, 12])
    seen = env.reset(seed=0)[0]
    route = plan_route(env.scenario, env.obstacles, np.array([2.0, 2.0]), np.array([2.0, 12.0]))
    walls = shapely.union_all(judge.flat_shapes(env.scenario))
    assert shapely.LineString(route).distance(walls) > 0.45
    # The goal lies due north, but the room's only door is to the east of every robot.
    assert np.mean([observation[2] for observation in seen.values()]) > 0.3


@pytest.mark.parametrize("goal", [[3, 10], [30, 3]])
def test_a_goal_with_no_route_is_refused(goal):
    with pytest.raises(rse.ScenarioError, match="goal: no route leads from"):
        rse.parallel_env("rooms", goal=goal, goal_radius=0.3).reset(seed=0)


def test_a_drawn_route_keeps_its_length_where_the_doors_are_tight():
    s = rse.load_scenario("rooms", tracking_error=0.1, max_steps=1)
    found = evaluate("guided", s, shield="minimal", episodes=6)
    assert min(e["route_length"] for e in found.episodes) >= 15
