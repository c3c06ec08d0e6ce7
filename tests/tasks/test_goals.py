import json
from itertools import pairwise

import pytest

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate
from robust_swarm_env.train.cli.parser import main
from robust_swarm_env.train.evaluation.recording import record


def walls(*corners):
    return [{"start": a, "end": b} for a, b in pairwise(corners)]


PEN = walls([4, 4], [6, 4], [6, 6], [4, 6], [4, 4])
# A long wall along x = 1, which closes a room on its left.
ROOM = walls([1, -9], [1, 9], [-9, 9], [-9, -9], [1, -9])
PAIR = {"positions": [[0, 0], [0, 0.5]], "leaders": 2, "max_malicious": 0, "robustness": 1}


pytestmark = pytest.mark.filterwarnings(
    "ignore:(relay_goals|goal_radius). has no effect", "ignore:start_region. with none"
)


def pair(open_field, **keys):
    return rse.load_scenario(open_field, **PAIR | keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"goals": [[3, 3], [3, 3.05]]}, "2 robots cannot be within goal_radius"),
        ({"goals": [[5, 5], [0, 3]], "walls": PEN}, "no route leads robot 0"),
        ({"goals": [[0, 0], [9, 0]], "leaders": 1}, "need a range above 8.80 m"),
        ({"goals": [[0, 0], [99, 0]]}, "max_steps"),
        ({"task": "travel", "goal": [3, 3]}, "2 robots cannot be within goal_radius"),
        ({"task": "course", "exit_y": 10, "walls": ROOM}, "no route leads robot 0"),
        ({"task": "search", "goal_radius": 1.5, "search_time": 99}, "search_time"),
        ({"goals": [[3, 3], [3, 3.2]], "walls": PEN}, None),
    ],
)
@pytest.mark.filterwarnings("default:the task cannot be done")
def test_check_says_why_a_task_cannot_be_done(open_field, tmp_path, capsys, keys, cause):
    file = tmp_path / "s.toml"
    s = pair(open_field, **{"task": "navigate", "goal_radius": 0.1} | keys)
    file.write_text(rse.scenario.loading.scenario_toml(s))
    assert main(["check", str(file), "--json", "--picture", str(tmp_path / "s.png")]) == 0
    out, err = capsys.readouterr()
    assert len(json.loads(out)["impossible"]) == bool(cause)
    assert cause in err if cause else not err


@pytest.mark.parametrize(
    "keys",
    [
        {"task": "navigate"},
        {"task": "navigate", "leaders": 1},
        {"task": "relay", "arena": 9},
        {"task": "search"},
    ],
)
def test_a_drawn_goal_can_be_reached(open_field, keys):
    s = pair(open_field, walls=ROOM, **keys)
    s = (
        rse.load_scenario(s, positions=None, robots=2, start_region=[[-1, -1], [2.5, 1]])
        if s.task == "navigate"
        else s
    )
    simulator = rse.parallel_env(s).simulator
    for seed in range(20):
        simulator.reset([seed])
        world, task = simulator.world, simulator.task
        goals = {
            "navigate": lambda: world.goals[0],  # noqa: B023
            "relay": lambda: task._route[0],  # noqa: B023
            "search": lambda: (2 * task._points - 1) * s.arena,  # noqa: B023
        }[s.task]()
        side = world.positions[0, :, 0] < 1
        assert ((goals[:, 0] < 1) == (side if s.task == "navigate" else True)).all()


@pytest.mark.parametrize("task", ["navigate", "relay", "travel"])
@pytest.mark.parametrize(("end", "arrives"), [(9, False), (0.6, True)])
def test_arrival_is_on_the_goal_s_side_of_a_wall(open_field, task, end, arrives):
    s = pair(open_field, task=task, relay_goals=1, walls=walls([0.2, -9], [0.2, end]))
    env = rse.parallel_env(s)
    env.reset(seed=0, options={"goals": [[0.6, 0]] * (1 + (task == "navigate"))})
    assert env.step(dict.fromkeys(env.agents, (0, 0)))[4]["robot_0"]["is_success"] == arrives


def test_a_goal_a_little_inside_an_obstacle_is_gone_to(open_field):
    shelf = [{"corners": [[5, -2], [9, -2], [9, 2], [5, 2]]}]
    s = pair(open_field, task="travel", obstacles=shelf, goal=[5.05, 0])
    assert evaluate("guided", s, shield="minimal", episodes=1).summary["success"] == 1
    with pytest.raises(rse.ScenarioError, match="which is inside a wall or an obstacle"):
        rse.parallel_env(s, goal=[7, 0]).reset(seed=0)


def test_reset_takes_goals_for_one_episode(open_field):
    env, goals = rse.parallel_env(pair(open_field, task="navigate")), [[3, 0], [0, 4]]
    assert env.reset(seed=0, options={"goals": goals})[0]["robot_1"][2:4] == pytest.approx([0, 1])
    with pytest.raises(ValueError, match=r"goals must have shape \(2, 2\)"):
        env.reset(options={"goals": [[3, 0]]})
    assert env.reset(seed=0)[0]["robot_1"][2:4] != pytest.approx([0, 1])
    with pytest.warns(UserWarning, match="this task has none to set"):
        rse.parallel_env("corridor").reset(options={"goals": goals})


def test_check_and_simulate_show_the_same_start(tmp_path, capsys):
    main(["check", "corridor", "--seed", "3", "--json", "--picture", str(tmp_path / "s.png")])
    p = record("nominal", rse.load_scenario("corridor", max_steps=1), "certified", 3).positions[0]
    needed = json.loads(capsys.readouterr().out)["critical_range"]
    assert [rse.strong_robustness(p, 4, needed + x) >= 3 for x in (-1e-9, 1e-9)] == [False, True]
