from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import Pilot, RobotPilot, ShieldWrapper, UnsafeStartError, make_shield
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.learning.runs import read_curve

MODULE = """
import robust_swarm_env as rse

class Wall(rse.Barrier):
    def __init__(self, x: float = 9.0):
        self.x = x

    def evaluate(self, world, points):
        return self.x - points[..., 0], 0 * points - [1, 0]
"""


@dataclass
class Fence(rse.Barrier):
    radius: float = 2.5
    shrinking: float = 0.0
    buffer: float = 0.0

    def prepare_batch(self, world):
        self.radii = np.ones((len(world.steps), 1))

    def reset(self, world, index, rng):
        self.radii[index] = self.radius

    def advance_state(self, world):
        self.radii -= self.shrinking * world.scenario.dt

    def evaluate(self, world, points):
        distances = np.sqrt((points**2).sum(axis=2) + 1e-12)
        return self.radii - distances, -points / distances[..., None]


def spread(*barriers, **keys):
    return rse.load_scenario("spread", barriers=barriers, **{"max_steps": 50} | keys)


def summary(scenario, shield="certified"):
    return evaluate("flee", scenario, shield=shield, episodes=4, workers=1).summary


@pytest.mark.parametrize(
    ("shield", "keys"),
    [
        ("certified", {}),
        ("minimal", {"dynamics": "single_integrator"}),
        ("minimal", {"room_to_stop": True}),
        (
            "minimal",
            {
                "robots": 9,
                "malicious": [],
                "task": "none",
                "leader_goals": [],
                "start_region": [[-1, -1, -1], [1, 1, 1]],
                "dimensions": 3,
            },
        ),
        ("fixed-topology", {}),
        ("connectivity", {}),
    ],
)
def test_a_batch_presses_on_the_fence_and_stays_inside(shield, keys):
    env = gym.make_vec("RobustSwarm/Custom-v0", 3, scenario=spread(Fence, **keys), shield=shield)
    env.reset(seed=0)
    farthest = 0
    for _ in range(45):
        info = env.step(np.ones(env.action_space.shape))[4]
        farthest = max(farthest, np.linalg.norm(env.unwrapped.positions, axis=2).max())
        assert not info["barrier_breach"].any()
    assert 2.49 < farthest <= 2.5


def test_a_breach_is_unsafe_and_a_buffer_keeps_ahead_of_a_barrier_that_closes_in():
    assert summary(spread(Fence), "none")["barrier_breach"] == 1
    late, early = (summary(spread(Fence(2.8, 0.2, buffer))) for buffer in (0, 0.2))
    assert (late["barrier_breach"], late["unsafe"], late["collision"]) == (1, 1, 0)
    assert late["recovering"] > 0
    assert (early["barrier_breach"], early["unsafe"]) == (0, 0)


def test_a_shield_s_function_is_live_and_is_judged():
    class Wall:
        x = 5.0

        def __call__(self, points):
            gradients = np.zeros((1, *points.shape))
            gradients[0, 2, 0] = -1
            return self.x - points[2, :1], gradients

    wall, s = Wall(), spread()
    env = ShieldWrapper(rse.parallel_env(s), make_shield("minimal", s, barriers=[wall]))
    actions = scripted_policy("flee", env)(env.reset(seed=0)[0])
    assert env.step(actions)[4]["robot_2"]["cost"] == 0
    wall.x = -5.0
    infos = env.step(actions)[4]
    assert [x for x in infos if infos[x]["cost"] and infos[x]["barrier_breach"]] == ["robot_2"]
    assert infos["robot_2"]["status"] == "recovering"


@pytest.mark.processes
def test_barriers_reach_training_run_folders_and_workers(tmp_path, monkeypatch):
    (tmp_path / "own_wall.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    s = spread({"name": "own_wall:Wall", "x": 2.2})
    small = {"steps": 3000, "worlds": 2, "validation_episodes": 1, "progress": False}
    run = train(s, tmp_path / "run", **small)
    assert read_curve(run)[0]["train_barrier_breach"] == 0
    stored = rse.load_scenario(run / "scenario.toml")
    assert (stored.barriers, stored.format) == (s.barriers, 2)
    assert evaluate(run, episodes=1).summary["barrier_breach"] == 0
    bare = evaluate("flee", stored, shield="none", episodes=51, workers=2)
    assert bare.summary["barrier_breach"] == 1


def test_a_pilot_keeps_them():
    s = spread(Fence, tracking_error=0.01)
    env = rse.parallel_env(s)
    env.reset(seed=0)
    pilot = Pilot(make_shield("minimal", s), env.positions)
    for _ in range(40):
        pilot(pilot.twins.world.positions[0], np.full(env.positions.shape, 5.0))
    assert 2.49 < np.linalg.norm(pilot.twins.world.positions[0], axis=1).max() <= 2.5


class Wrong(Fence):
    def evaluate(self, world, points):
        return super().evaluate(world, points)[0], points


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: summary(spread(Fence), "local"), "takes no extra barriers"),
        (lambda: summary(spread(Fence), make_shield("paper", "spread")), "no constraints"),
        (lambda: RobotPilot(spread(Fence), 0, [0, 0]), "only a central shield"),
        (lambda: summary(spread(Fence(0.1))), "negative at the start"),
        (lambda: summary(spread(Wrong)), "not those of its values"),
        (lambda: spread("fence"), "module:name"),
        (lambda: summary(spread({"name": Fence, "raduis": 1})), "did you mean 'radius'"),
        (lambda: make_shield("minimal", "spread", barriers=[Fence()]), "to the scenario"),
        (lambda: make_shield("minimal", spread(Fence))(*np.zeros((3, 14, 2))), "its world"),
    ],
)
def test_what_cannot_work_is_refused(use, cause):
    with pytest.raises(ValueError, match=cause):
        use()


def test_a_start_that_cannot_stop_inside_is_refused():
    places = np.array([[x, y] for y in (0.0, 0.8) for x in (-0.1, 0.7, 1.5, 2.3)])
    s = spread(Fence, positions=places, malicious=[], max_malicious=1, leaders=4, task="none")
    moving = {"velocities": 0 * places + [s.max_speed, 0]}
    with pytest.raises(UnsafeStartError, match="cannot stop within a barrier"):
        ShieldWrapper(rse.parallel_env(s)).reset(options=moving)
    assert ShieldWrapper(rse.parallel_env(s), "none").reset(options=moving)


def test_a_value_for_each_robot_has_gradients_for_that_robot_alone():
    simulator = rse.parallel_env(spread(Fence(9), Fence(8))).simulator
    simulator.reset([0])
    found = simulator.barriers(simulator.world.positions)
    assert found.gradients.size == 2 * simulator.world.positions.size


def test_after_missed_calls_a_setpoint_goes_on_from_where_the_last_one_braked_to():
    places = np.array([[x, y] for y in (0.0, 0.8) for x in (-0.1, 0.7, 1.5, 2.3)])
    keys = {"malicious": [], "max_malicious": 1, "leaders": 4, "task": "none"}
    s = spread(Fence(buffer=0.5), positions=places, tracking_error=0.12, **keys)
    pilot = Pilot(make_shield("minimal", s), places)
    here = pilot(places, 0 * places, now=0.0).at(2.0)[0]
    assert np.abs(here - places).max() > 0.01
    assert pilot(here, 0 * places, now=2.0).at(0.0)[0] == pytest.approx(here, abs=1e-9)
