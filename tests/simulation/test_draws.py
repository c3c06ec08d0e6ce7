"""What is drawn takes notice of the rest of the world."""

from itertools import pairwise

import numpy as np
import pytest
import shapely

from robust_swarm_env.filters.entry_points import shielded_simulator

CROWD = {"leaders": "all", "max_malicious": 0, "task": "navigate"}
SQUARE = [[-5, -5], [5, -5], [5, 5], [-5, 5], [-5, -5]]
PLACES = [[-1, 1], [1, 1], [0, 2.5]]


def started(scenario, worlds=30, shield="none", **keys):
    simulator = shielded_simulator(scenario, worlds, shield, **keys)
    simulator.reset(range(worlds))
    return simulator.world


def door(width):
    lines = [
        *pairwise(SQUARE),
        ([0, -5], [0, -width / 2]),
        ([0, width / 2], [0, 5]),
    ]
    return {"walls": [{"start": a, "end": b} for a, b in lines], "start_region": SQUARE[:3:2]}


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("warehouse", {"observe_route": False}),
        ("forest", {"random_movers": 4, "obstacle_region": [[-1, -4], [1, -2]]}),
        (CROWD, {"positions": PLACES, "random_movers": 12}),
        (CROWD, {"positions": PLACES, "jitter": 0.6, "movers": [{"path": [[1, 1], [2, 2]]}]}),
    ],
)
def test_no_robot_starts_inside_a_mover(scenario, keys):
    world = started(scenario, **keys)
    s, movers = world.scenario, world.movers[:, None]
    apart = np.linalg.norm(world.positions[:, :, None, :2] - movers[..., :2], axis=3)
    sizes = np.array(s.radii or [s.obstacle_clearance])[:, None]
    assert (apart - movers[..., 9] - sizes).min() >= 0


@pytest.mark.parametrize(
    "keys", [{"random_obstacles": 4}, {"random_boxes": 3, "box_sides": [1, 2]}]
)
def test_a_layout_leaves_given_positions_free_with_and_without_a_shield(keys):
    world, shielded = (started(CROWD, 30, x, positions=PLACES, **keys) for x in ("none", "minimal"))
    assert np.array_equal(world.obstacles, shielded.obstacles)
    for table in world.obstacles:
        discs = shapely.buffer(shapely.points(table[:, :2]), table[:, 9])
        solids = shapely.polygons(table[:, :2].reshape(-1, 4, 2)) if "box_sides" in keys else discs
        assert shapely.distance(shapely.multipoints(PLACES), solids).min() >= 0.1


def test_small_robots_get_goals_beyond_a_door_that_a_large_one_cannot_pass():
    world = started(CROWD | door(0.6), 40, robots=3, radii=[0.5, 0.15, 0.15])
    crossings = (np.sign(world.goals[..., 0]) != np.sign(world.positions[..., 0])).sum(axis=0)
    assert crossings[0] == 0
    assert crossings[1:].min() > 10
    assert np.abs(world.goals[:, 0]).max() <= 4.5


def test_draws_that_stay_as_released_get_a_warning():
    with pytest.warns(UserWarning, match="all goals in another"):
        started(CROWD, 1, robots=9, random_rooms=4)
    with pytest.warns(UserWarning, match=r"movers\[0\]: never moves"):
        started(CROWD, 1, robots=2, movers=[{"path": [[5, 5]]}])
    with pytest.warns(UserWarning, match="within a mover's limit"):
        started(CROWD, 1, positions=PLACES, movers=[{"path": [[1, 1], [2, 2]]}])
    with pytest.warns(UserWarning, match="walls part the robots"):
        started("relay", 1, obstacles=[], **door(0) | {"start_region": [[-1, -1], [1, 1]]})
