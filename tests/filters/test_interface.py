import gymnasium as gym
import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import ShieldWrapper, UnsafeStartError, make_shield
from robust_swarm_env.train import evaluate


def fence(points):
    gradients = np.zeros((len(points), *points.shape))
    gradients[np.arange(len(points)), np.arange(len(points)), 1] = -1
    return 2 - points[:, 1], gradients


def rammed(env, steps=5):
    policy, (observations, _) = scripted_policy("ram", env), env.reset(seed=0)
    return [env.step(policy(observations)) for _ in range(steps)][-1]


def test_each_step_reports_what_the_shield_did():
    _, plain, _, _, infos = rammed(ShieldWrapper(rse.parallel_env("corridor")))
    _, fined, *_ = rammed(ShieldWrapper(rse.parallel_env("corridor"), intervention_penalty=2))
    agent = max(infos, key=lambda name: infos[name]["intervention"])
    info = infos[agent]
    assert info["status"] == "corrected"
    assert not np.allclose(info["proposed_action"], info["applied_action"])
    assert set(info["barriers"]) == {"robustness", "range", "robots", "obstacles"}
    assert info["barriers"]["robustness"].shape == (11,)
    assert plain[agent] - fined[agent] == pytest.approx(2 * 0.1 * info["intervention"] ** 2)


def test_no_shield_says_so_and_the_wrapped_env_stays_unshielded():
    assert rammed(gym.make("RobustSwarm/Corridor-v0", shield="none"))[4]["status"] == "unfiltered"
    bare = rse.parallel_env("corridor")
    rammed(ShieldWrapper(bare))
    assert any(info["cost"] for info in rammed(bare)[4].values())


def test_the_stand_alone_shield_is_the_wrapper_s():
    env = ShieldWrapper(rse.parallel_env("random"))
    rammed(env)
    core, shield = env.unwrapped, make_shield("certified", "random")
    state = core.positions, core.velocities, np.full((15, 2), 5.0)
    with pytest.raises(ValueError, match="pass them as obstacles="):
        shield(*state)
    control = shield(*state, obstacles=core.obstacles).control
    sensed = [{"center": row[:2], "radius": row[9]} for row in core.obstacles[2:]]
    assert shield(*state, obstacles=sensed).control == pytest.approx(control)
    infos = env.step(dict.fromkeys(env.agents, np.ones(2)))[4]
    assert [info["applied_action"] for info in infos.values()] == pytest.approx(control / 5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("certifed", {}, "did you mean 'certified'"),
        ("certified", {"gain": 11}, "at most 1 / dt"),
        ("certified", {"margin": 0}, "margin"),
        ("certified", {"solver": "nope"}, "unknown solver"),
        ("certified", {"disturbance": np.nan}, "disturbance"),
        ("paper", {"barriers": [fence]}, "takes no"),
        ("minimal", {"barriers": [lambda p: fence(p)[0]]}, r"must return \(values, gradients\)"),
        ("minimal", {"barriers": [lambda p: (fence(p)[0], p)]}, "gradients .* must have shape"),
        ("minimal", {"barriers": [lambda p: (fence(p)[0], -fence(p)[1])]}, "not those of its"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        make_shield(name, "corridor", **options)


def test_bad_uses_are_refused():
    shield, p = make_shield("certified", "corridor"), np.zeros((15, 2))
    with pytest.raises(ValueError, match="velocities must be finite"):
        shield(p, p + np.nan, p)
    with pytest.raises(ValueError, match=r"made for dt = 0\.1"):
        ShieldWrapper(rse.parallel_env("corridor", dt=0.05), shield)
    with pytest.raises(ValueError, match="made for comm_range = 3"):
        ShieldWrapper(rse.parallel_env("corridor", comm_range=2.5), shield)
    with pytest.raises(ValueError, match="made for disturbance = 0"):
        gym.make("RobustSwarm/Corridor-v0", disturbance=0.5, shield=shield)
    with pytest.raises(ValueError, match="unknown shield"):
        gym.make("RobustSwarm/Corridor-v0", shield=None)
    with pytest.raises(ValueError, match="ShieldWrapper"):
        rse.parallel_env("corridor", shield="certified")
    with pytest.warns(UserWarning, match="did you mean 'positions'"):
        rse.parallel_env("corridor").reset(options={"position": p})
    with pytest.raises(ValueError, match="already has a shield"):
        ShieldWrapper(ShieldWrapper(rse.parallel_env("corridor")))
    with pytest.raises(TypeError, match="parallel_env"):
        ShieldWrapper(gym.make("RobustSwarm/Corridor-v0"))
    with pytest.raises(ValueError, match="two robots can part"):
        make_shield("minimal", rse.load_scenario("corridor", max_speed=20))


def test_an_extra_barrier_holds_and_guards_the_start(open_field):
    env = ShieldWrapper(
        rse.parallel_env(open_field), make_shield("certified", open_field, barriers=[fence])
    )
    env.reset(seed=0)
    for _ in range(60):
        info = env.step(dict.fromkeys(env.agents, np.array([0, 1])))[4]["robot_0"]
        assert env.unwrapped.positions[:, 1].max() <= 2
    assert 0 <= info["barriers"]["extra"].min() < 1e-3
    with pytest.raises(UnsafeStartError, match="extra barrier"):
        env.reset(options={"positions": env.unwrapped.positions + 1})


@pytest.mark.parametrize(
    ("update", "message"),
    [({"dt": 0.5}, "dt: 0.5 s is above"), ({"comm_rnage": 2}, "did you mean 'comm_range'")],
)
def test_a_scenario_changed_behind_validation_is_checked(update, message):
    changed = rse.load_scenario("obstacles").model_copy(update=update)
    with pytest.raises(rse.ScenarioError, match=message):
        gym.make("RobustSwarm/Custom-v0", scenario=changed)
    with pytest.raises(rse.ScenarioError, match=message):
        make_shield("minimal", changed)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "options"),
    [({}, {"disturbance": 1.0}), ({"robot_distance": 0.45}, {}), ({"tracking_error": 0.06}, {})],
)
def test_a_stricter_shield_gets_starts_that_it_can_keep(keys, options):
    shield = make_shield("certified", rse.load_scenario("obstacles", **keys), **options)
    env, starts = ShieldWrapper(rse.parallel_env("obstacles"), shield), set()
    for seed in range(40):
        env.reset(seed=seed)
        starts.add(env.unwrapped.positions[0, 0])
    assert len(starts) == 40


@pytest.mark.parametrize("shield", ["minimal", "certified"])
def test_with_a_robustness_of_zero_only_collisions_are_prevented(shield):
    s = rse.load_scenario("spread", robustness=0, malicious=[], observe_witness=True, max_steps=30)
    fleeing, ramming = (evaluate(x, s, shield=shield, episodes=2).summary for x in ("flee", "ram"))
    assert fleeing["unsafe"] == ramming["unsafe"] == 0
    assert fleeing["intervention"] < 0.05 < ramming["intervention"]
    with pytest.raises(ValueError, match='set leaders = "all"'):
        make_shield("local", s)
