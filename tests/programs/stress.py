"""Stress the shields on random scenarios. The tests run a sample; for the full figures:

python tests/programs/stress.py [episodes [part ...]]
"""

import itertools
import sys
import warnings
from collections import Counter
from functools import partial

import gymnasium as gym
import judge
import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.agents import scripted_policy
from robust_swarm_env.filters import ShieldWrapper, make_shield

POLICIES = ("random", "held-random", "flee", "ram", "split", "into-obstacles")


def loaded(base, keys):
    """Leave out the acceleration where the robots have none."""
    if keys.get("dynamics", getattr(base, "dynamics", "")) == "single_integrator":
        keys = {key: keys[key] for key in keys if key != "max_acceleration"}
    return rse.load_scenario(base, **keys)


def random_scenario(seed, **overrides):
    rng = np.random.default_rng(seed)
    d, r = rng.choice([2, 2, 3]), rng.integers(1, 5)
    leaders, speed, dt = r + rng.integers(1, 3), rng.uniform(0.5, 2), rng.uniform(0.025, 0.2)
    ends = rng.uniform(-4, 4, (rng.integers(3), 2, 2)) + np.array([[0, 6.5]]) * rng.choice([-1, 1])
    keys = {
        "task": "none",
        "leader_goals": [],
        "dynamics": rng.choice(["double_integrator"] * 3 + ["single_integrator"]),
        "dimensions": d,
        "dt": dt,
        "max_steps": 150,
        "max_speed": speed,
        "max_acceleration": speed / rng.uniform(dt, 0.6),
        "comm_range": rng.uniform(2, 4),
        "robot_distance": rng.uniform(0.15, 0.4),
        "obstacle_clearance": rng.uniform(0.05, 0.2),
        "robots": leaders + rng.integers(2, 14),
        "leaders": leaders,
        "robustness": r,
        "max_malicious": (r - 1) // 2,
        "malicious": [],
        "start_region": [[-2] * d, [2] * d],
        "obstacles": [
            {"center": rng.uniform(-4, 4, rng.integers(2, d + 1)), "radius": rng.uniform(0, 0.7)}
            for _ in range(rng.integers(8))
        ],
        "walls": [{"start": start, "end": end} for start, end in ends]
        + [{"start": [2.2, -1], "end": [2.6, 1]}],
        "altitude": [-2.5, 2.5] if d == 3 else None,
        # The actuator must not do the shield's work for it.
        "saturate": False,
    }
    return loaded("spread", keys | overrides)


def walled_scenario(seed, **overrides):
    """Add line of sight, and polygons and walls close around the start."""
    s, rng = random_scenario(seed), np.random.default_rng([seed, 1])
    obstacles, walls = [*s.obstacles], [*s.walls]
    for turn in rng.uniform(0, 2 * np.pi, 5):
        middle = rng.uniform(1.6, 3.2) * np.array([np.cos(turn), np.sin(turn)])
        angles = (np.arange(5) + rng.random(5)) * 2 * np.pi / 5
        corners = middle + rng.uniform(0.1, 0.8, (5, 1)) * np.c_[np.cos(angles), np.sin(angles)]
        obstacles.append({"corners": corners})
        walls.append({"start": -middle, "end": -middle + rng.normal(0, 0.7, 2)})
    return rse.load_scenario(s, line_of_sight=True, obstacles=obstacles, walls=walls, **overrides)


def local_scenario(seed, case="obey", **overrides):
    """A scenario that the local shield takes, with F liars; every third has line of sight."""
    s, rng = (
        (random_scenario if seed % 3 else walled_scenario)(seed),
        np.random.default_rng([seed, 2]),
    )
    lag = s.max_speed / s.max_acceleration if s.is_double_integrator else s.dt / 2
    slower = min(
        1,
        0.95
        * (s.comm_range - s.robot_distance)
        / (2 * s.max_speed * s.dimensions**0.5 * (lag + s.dt / 2)),
    )
    liars = 1 + (seed % 5 == 0)
    leaders = 2 * liars + 1 + (seed % 4 > 0)
    keys = {
        "max_speed": slower * s.max_speed,
        "max_acceleration": slower * s.max_acceleration,
        "robots": leaders + s.robots - s.leaders,
        "leaders": leaders,
        "robustness": 2 * liars + 1,
        "max_malicious": liars,
        "malicious": rng.choice(leaders + s.robots - s.leaders, liars, replace=False),
        "consensus_interval": s.dt,
    }
    if case == "lossy":
        keys["message_loss"] = 0.5
    elif case != "obey":
        keys |= {
            "hostile_motion": "none" if case == "stop and lie" else case,
            "hostile_obeys": False,
            "hostile_after": rng.integers(40) * s.dt,
        }
    return loaded(s, keys | overrides)


def furnished_scenario(seed, *features):
    """A scenario that every shield takes, with any of FEATURES."""
    s, rng, keys = local_scenario(seed), np.random.default_rng([seed, 5]), {}
    keys |= {"room_to_stop": seed % 7 == 0, "tracking_error": 0.02 * (seed % 4 == 1)}
    widest = s.robot_distance
    # The certified shield needs a leader to spare.
    keys["leaders"] = s.robustness + 1
    if "radii" in features:
        keys["radii"] = rng.uniform(0.05, 0.3, s.robots)
        widest = 0.6
    if "downwash" in features:
        widest = max(widest, rng.uniform(0.4, 0.9))
        keys |= {"downwash": widest, "dimensions": 3, "start_region": [[-2] * 3, [2] * 3]}
        keys["tracking_error"] /= 4
        widest *= 1.1
    if "movers" in features:
        keys["movers"] = [
            {"radius": rng.uniform(0, 0.4), "speed": rng.uniform(0, 1.5), "path": path}
            for path in rng.uniform(-4, 4, (rng.integers(1, 5), 3, 2))
        ]
    if "goals_each" in features:
        keys |= {"task": "navigate", "goals_each": 20, "goal_radius": 1.0}
    # As much slower as the wider robots need for the local shield.
    slower = (s.comm_range - widest - 0.1) / (s.comm_range - s.robot_distance)
    slower *= (s.dimensions / keys.get("dimensions", s.dimensions)) ** 0.5
    keys |= {key: min(slower, 1) * getattr(s, key) for key in ("max_speed", "max_acceleration")}
    return loaded(s, keys)


def blind_episode(scenario, policy, seed):
    """Return whether a shield that is not told of line of sight loses robustness."""
    env, shield = (
        rse.parallel_env(scenario),
        make_shield("certified", rse.load_scenario(scenario, line_of_sight=False)),
    )
    act, (observations, _) = scripted_policy(policy, env), env.reset(seed=seed)
    while env.agents:
        before, top = (env.positions, env.velocities), scenario.max_control
        control = shield(*before, top * np.array(list(act(observations).values()))).control
        observations, *_ = env.step(dict(zip(env.agents, control / top, strict=True)))
        if judge.violations(scenario, before, (env.positions, env.velocities)):
            return True
    return False


def halting(core, step):
    """Brake the robots at large that have no motion of their own. Their beacons go on."""
    s = core.scenario
    due = s.hostile_motion == "none" and step >= s.hostile_step
    return {
        i: -s.is_double_integrator * core.velocities[i] / s.max_speed
        for i in s.non_cooperative
        if due
    }


def episode(scenario, shield, policy, seed=0):
    """Count the steps, the statuses, and the steps in which the judge finds each violation."""
    env = ShieldWrapper(rse.parallel_env(scenario), shield)
    act, core, counts = scripted_policy(policy, env), env.unwrapped, Counter()
    observations, _ = env.reset(seed=seed)
    while env.agents:
        before = core.positions, core.velocities
        halts = {f"robot_{i}": action for i, action in halting(core, counts["steps"]).items()}
        observations, _, _, _, infos = env.step(act(observations) | halts)
        control = np.array([i["applied_action"] for i in infos.values()]) * scenario.max_control
        after, time = (core.positions, core.velocities), counts["steps"] * scenario.dt
        broken = judge.violations(scenario, before, after, control, time)
        counts.update([*broken, "steps", infos["robot_0"]["status"]])
        counts["unsafe"] += bool(broken)
        counts["moving"] += np.abs(core.velocities).max() > 0.1 * scenario.max_speed
        counts["costly"] += any(info["cost"] for info in infos.values())
        counts["met at rest"] += any(info.get("mover_contact") for info in infos.values())
        counts["contact"] += any(info.get("hostile_contact") for info in infos.values())
    return counts


def disturbed_scenario(seed):
    s = random_scenario(seed)
    kind = ("collide", "scatter", "random")[seed % 3]
    return rse.load_scenario(s, disturbance=0.1 * s.max_control, disturbance_kind=kind)


def recovery_steps(scenario, kind, seed):
    """Break a limit by up to 5 cm, and count the steps to safety while the policy resists."""
    rng, s = np.random.default_rng(seed), scenario
    env = ShieldWrapper(rse.parallel_env(s), "certified")
    policy = {"collision": "ram", "obstacle": "into-obstacles", "robustness": "split"}[kind]
    act, (observations, _) = scripted_policy(policy, env), env.reset(seed=seed)
    for _ in range(40):
        observations, *_ = env.step(act(observations))
    p, v, depth = env.unwrapped.positions, env.unwrapped.velocities, rng.uniform(0.005, 0.05)
    if kind == "robustness":
        # Stretch the swarm until the links that it needs are too long by that much.
        while judge.robust(p, s.model_copy(update={"comm_range": s.comm_range + depth})):
            p[-1] += 0.002 * (p[-1] - p.mean(axis=0))
    elif kind == "collision":
        other = p[judge.distances(p)[-1, :-1].argmin()]
        p[-1] = other + (p[-1] - other) * (s.robot_distance - depth) / np.linalg.norm(p[-1] - other)
    else:
        robot = rng.integers(s.robots)
        while judge.clearance(p[robot], s) > s.obstacle_clearance - depth:
            slope = [judge.clearance(p[robot] + 1e-6 * e, s) for e in np.eye(s.dimensions)]
            p[robot] -= 0.002 * (np.array(slope) - judge.clearance(p[robot], s)) / 1e-6
    bare, shield = rse.parallel_env(s), make_shield("certified", s)
    observations, _ = bare.reset(seed=seed, options={"positions": p, "velocities": v})
    act = scripted_policy(policy, bare)
    for steps in range(50):
        desired = np.array(list(act(observations).values())) * s.max_control
        result = shield(bare.positions, bare.velocities, desired)
        assert np.abs(result.control).max() <= s.max_control
        if result.status != "recovering":
            at_rest = bare.positions, 0 * v
            assert not judge.violations(s, at_rest, at_rest)
            return steps
        observations, *_ = bare.step(
            dict(zip(bare.agents, result.control / s.max_control, strict=True))
        )
    return None


def report(what, runs):
    runs = list(runs)
    total = sum(runs, Counter())
    unsafe = sum(run["unsafe"] > 0 for run in runs)
    print(f"{what}: {unsafe} of {len(runs)} episodes unsafe; steps: {dict(total)}", flush=True)


def sweep(make, shield, count):
    return (episode(make(k), shield, POLICIES[k // 3 % 6], k) for k in range(count))


def central(episodes):
    for shield in ("certified", "minimal"):
        report(shield, sweep(random_scenario, shield, episodes))
    report("none", sweep(lambda k: random_scenario(k, saturate=True), "none", episodes // 5))
    long = rse.load_scenario("obstacles", task="none", max_steps=20 * episodes, saturate=False)
    report("one long episode a policy", (episode(long, "certified", p) for p in POLICIES))


def sight(episodes):
    shields = ("certified", "minimal")
    runs = (
        episode(walled_scenario(k), shields[k % 2], POLICIES[k // 2 % 6], k)
        for k in range(episodes)
    )
    report("line of sight, certified and minimal in turn", runs)
    lost = sum(
        blind_episode(walled_scenario(k), POLICIES[k // 2 % 6], k) for k in range(episodes // 5)
    )
    print(f"line of sight, shield not told: {lost} of {episodes // 5} episodes unsafe", flush=True)


def disturbed(episodes):
    report("disturbed", sweep(disturbed_scenario, "certified", episodes // 3))
    untold = (
        episode(s, make_shield("certified", s, disturbance=0), POLICIES[k // 3 % 6], k)
        for k, s in enumerate(map(disturbed_scenario, range(episodes // 10)))
    )
    with warnings.catch_warnings(action="ignore"):
        report("disturbed, shield not told", untold)


def recovery(episodes):
    for kind in ("collision", "obstacle", "robustness"):
        steps = [recovery_steps(RECOVERY, kind, seed) for seed in range(episodes // 5)]
        done = [count for count in steps if count is not None]
        timing = f"median {np.median(done):g} steps, most {max(done)}"
        print(f"{kind}: {len(done)} of {len(steps)} recovered, {timing}")


def local(episodes, shield="local"):
    for case in LOCAL_CASES:
        report(f"{shield}, {case}", sweep(partial(local_scenario, case=case), shield, episodes))


def rounds_to_agree(scenario, shield, policy, seed, most=50_000):
    """Count the rounds until every honest robot is within 0.01 of the leaders' value, for good."""
    env = gym.make("RobustSwarm/Custom-v0", scenario=scenario, shield=shield).unwrapped
    act, (observation, _) = scripted_policy(policy, env), env.reset(seed=seed)

    def error_after(step):
        actions = act(observation).reshape(scenario.robots, -1)
        for robot, action in halting(env, step).items():
            actions[robot] = action
        return env.step(actions.ravel())[4]["consensus_error"]

    # W-MSR keeps honest values among the honest ones, so the error cannot grow again.
    errors = map(error_after, range(most))
    return next((count for count, error in enumerate(errors, 1) if error < 0.01), None)


def agreement(episodes):
    for case in LOCAL_CASES:
        runs = (
            (local_scenario(k, case), "local", POLICIES[k // 3 % 6], k) for k in range(episodes)
        )
        done = [count for run in runs if (count := rounds_to_agree(*run))]
        timing = f"median {np.median(done):g} rounds, most {max(done)}"
        print(f"local, {case}: {len(done)} of {episodes} agree, {timing}", flush=True)


def at_large(episodes):
    """The central shield in the same cases."""
    local(episodes // 5, "minimal")


def radio(episodes):
    for case in LOCAL_CASES:
        make = partial(local_scenario, case=case, message_delay=0.05)
        report(f"radio, {case}", sweep(make, "radio", episodes))


def channels(episodes):
    # Bursts of 2 s often outlast the usual lease, which the proof of ``local`` rules out.
    shields = ("local", {"name": "local", "lease": np.inf}, "radio")
    for shield, channel in itertools.product(shields, ("fading", "bursty", "jammer")):
        scenarios = partial(local_scenario, channel=channel)
        report(f"{shield}, {channel}", sweep(scenarios, shield, episodes))


def furnished(episodes):
    """Every episode has all the features at once, but every other one is in 2-D."""
    for shield in ("minimal", "certified", "local", "radio"):
        scenarios = (furnished_scenario(k, *FEATURES[: 4 - k % 2]) for k in range(2 * episodes))
        runs = (
            episode(s, shield, (*POLICIES, "sidestep")[k % 7], k) for k, s in enumerate(scenarios)
        )
        report(f"{shield}, furnished", runs)


FEATURES = ("radii", "movers", "goals_each", "downwash")
LOCAL_CASES = ("obey", "lossy", "flee", "ram", "stop", "stop and lie")
PARTS = {
    part.__name__: part
    for part in (
        central,
        sight,
        disturbed,
        recovery,
        local,
        agreement,
        at_large,
        radio,
        channels,
        furnished,
    )
}
RECOVERY = rse.load_scenario("obstacles", task="none")

if __name__ == "__main__":
    for name in sys.argv[2:] or PARTS:
        PARTS[name](int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
