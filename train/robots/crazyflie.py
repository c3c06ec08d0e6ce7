"""RotorPy's Crazyflie under its SE(3) controller, with rotor lag and drag."""

from typing import Any

import numpy as np

from robust_swarm_env._support.types import Floats, Ints

from .base import Robot, simulator_module


class Crazyflie(Robot):
    """``wind`` blows along x, in m/s. A 2-D scenario is flown at one height."""

    def __init__(self, wind: float = 0.0) -> None:
        self._wind = wind

    def reset(self, positions: Floats, dt: float) -> None:
        import torch

        for needed in ("roma", "torchdiffeq"):
            simulator_module(needed)
        vehicles = simulator_module("rotorpy.vehicles.multirotor")
        params = simulator_module("rotorpy.vehicles.crazyflie_params").quad_params
        controllers = simulator_module("rotorpy.controllers.quadrotor_control")
        count = len(positions)
        cpu = torch.device("cpu")
        hover = np.sqrt(params["mass"] * 9.81 / 4 / params["k_eta"])
        rest = {
            "v": [0] * 3,
            "q": [0, 0, 0, 1],
            "w": [0] * 3,
            "wind": [self._wind, 0, 0],
            "rotor_speeds": [hover] * 4,
        }
        self._state = {
            key: torch.tensor([row] * count, dtype=torch.float64) for key, row in rest.items()
        }
        # RotorPy keeps positions as float32, so each drone's origin is its start.
        self._state["x"] = 0 * self._state["v"]
        self._start = positions.copy()
        batch = vehicles.BatchedMultirotorParams([params] * count, count, cpu)
        self._drones = vehicles.BatchedMultirotor(batch, count, self._state, cpu, integrator="rk4")
        self._controller = controllers.BatchedSE3Control(batch, count, cpu)
        self._dt = dt
        self._all = torch.arange(count)
        self._rest = {key: value[0].clone() for key, value in self._state.items()}

    def restart(self, robots: Ints, positions: Floats) -> None:
        self._start[robots] = positions
        for key, value in self._rest.items():
            self._state[key] = self._state[key].clone()
            self._state[key][robots] = value.to(self._state[key])

    def step(self, positions: Floats, velocities: Floats, accelerations: Floats) -> Floats:
        import torch

        d = positions.shape[1]
        level = torch.zeros(len(positions))
        given = {"x": positions - self._start, "x_dot": velocities, "x_ddot": accelerations}
        wanted: dict[str, Any] = {
            key: torch.from_numpy(np.pad(x, ((0, 0), (0, 3 - d)))) for key, x in given.items()
        }
        # RotorPy draws its motors' noise, here none, from torch's own generator.
        with torch.random.fork_rng([]), torch.inference_mode():
            control = self._controller.update(
                0.0, self._state, wanted | {"yaw": level, "yaw_dot": level}, self._all
            )
            self._state = self._drones.step(self._state, control, self._dt, self._all)
        return np.asarray(self._start + self._state["x"][:, :d].numpy())
