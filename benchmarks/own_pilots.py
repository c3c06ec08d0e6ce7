"""RotorPy's Crazyflies, each with its own pilot and clock, with 5 mm of noise and 20% loss."""

import numpy as np
from common import Row

import robust_swarm_env as rse
from robust_swarm_env.agents import load_policy
from robust_swarm_env.filters import RobotPilot
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.simulation.monitor import Monitor
from robust_swarm_env.train.evaluation.episodes import evaluation_seeds
from robust_swarm_env.train.robots.crazyflie import Crazyflie

FLIGHTS, SECONDS, TICK, NOISE, LOSS = 100, 45, 0.01, 0.005, 0.2


def run() -> list[Row]:
    s, policy, rng = (
        rse.load_scenario("crazyflie"),
        load_policy("crazyflie-radio"),
        np.random.default_rng(0),
    )
    simulator = shielded_simulator(s, FLIGHTS, "radio")
    simulator.reset(evaluation_seeds(0, FLIGHTS))
    true, drones = simulator.world.positions, Crazyflie()
    drones.reset(true.reshape(-1, 2), TICK)
    robots = list(np.ndindex(FLIGHTS, s.robots))
    pilots = {(k, i): RobotPilot(s, i, true[k, i] + rng.normal(0, NOISE, 2)) for k, i in robots}
    inboxes: dict[tuple[int, ...], list[bytes]] = {robot: [] for robot in robots}
    rates, due = rng.uniform(0.99, 1.01, true.shape[:2]), rng.uniform(0, 0.5, true.shape[:2])
    latest, states = {}, np.array([true, 0 * true, 0 * true])
    judge, unsafe = Monitor(s.model_copy(update={"dt": TICK})), np.zeros(FLIGHTS, bool)
    times = np.full(FLIGHTS, np.inf)
    for now in np.arange(0, SECONDS, TICK):
        noise, live = rng.normal(0, NOISE, true.shape), np.isinf(times)
        for k, i in np.argwhere((due <= now) & live[:, None]).tolist():
            pilot, inbox, inboxes[k, i] = pilots[k, i], inboxes[k, i], []
            desired = s.max_control * policy.predict(pilot.observation())[0]
            setpoint = pilot(true[k, i] + noise[k, i], desired, inbox, now * rates[k, i])
            latest[k, i], due[k, i] = (setpoint, now), due[k, i] + s.dt / rates[k, i]
            for j in np.flatnonzero(rng.random(s.robots) >= LOSS).tolist():
                inboxes[k, j].append(setpoint.beacon)
        for (k, i), (setpoint, called) in latest.items():
            if live[k]:
                states[:, k, i] = setpoint.at((now - called) * rates[k, i])
        wanted = (
            states[0] - noise,
            states[1] * live[:, None, None],
            states[2] * live[:, None, None],
        )
        before, true = true, drones.step(*(x.reshape(-1, 2) for x in wanted)).reshape(true.shape)
        found = judge.judge(
            before, (true - before) / TICK, 0 * true, 0 * true, simulator.world.obstacles
        )
        unsafe |= found[..., :3].any(axis=(1, 2)) & live
        times[live & (true[..., 1] > s.exit_y).all(axis=1)] = now
        if not live.any():
            break
    return [
        {
            "unsafe": int(unsafe.sum()),
            "finished in 30 s": int((times <= 30).sum()),
            f"in {SECONDS} s": int(np.isfinite(times).sum()),
            "time_s": times[np.isfinite(times)].mean(),
            "error": max(pilot.largest_error for pilot in pilots.values()),
        }
    ]
