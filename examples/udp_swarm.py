"""Each robot is a process of its own, and its shield talks UDP on loopback.

This process is only the physics: it tells each robot what it senses, and moves it. With ``kill``,
one robot's process is killed on the way, and its brakes hold it where it is.
Usage: python examples/udp_swarm.py [kill]
"""

import multiprocessing
import socket
import sys
from multiprocessing.connection import Connection

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotShield

START = [[x, y] for y in (0.0, -0.8) for x in (-0.4, 0.4, 1.2)]
SCENARIO = rse.load_scenario("corridor", positions=START, obstacles=[], walls=[], malicious=[])
VICTIM, FINISH = 1, 9.0


def robot(index: int, body: Connection) -> None:
    shield = RobotShield(SCENARIO, index)
    radio = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    radio.bind(("127.0.0.1", 0))
    radio.setblocking(False)
    body.send(radio.getsockname())
    addresses = body.recv()
    while sensed := body.recv():
        position, velocity, neighbors = sensed
        inbox = []
        try:
            while True:
                inbox.append(radio.recv(2048))
        except (BlockingIOError, ConnectionError):
            pass
        # Head up the course, a little to the right so as not to meet anything dead on.
        result = shield(position, velocity, 3 * (np.array([0.2, 1.5]) - velocity), neighbors, inbox)
        for other in neighbors:
            radio.sendto(result.beacon, addresses[other])
        body.send(result.control)


def main(kill: bool) -> None:
    s, context = SCENARIO, multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in START]
    robots = [
        context.Process(target=robot, args=(i, pipe[1]), daemon=True)
        for i, pipe in enumerate(pipes)
    ]
    for process in robots:
        process.start()
    bodies = {i: pipe[0] for i, pipe in enumerate(pipes)}
    addresses = [body.recv() for body in bodies.values()]
    for body in bodies.values():
        body.send(addresses)

    p, v, closest, weakest = np.array(START), np.zeros((len(START), 2)), np.inf, s.leaders
    for step in range(200):
        if kill and step == 10:
            robots[VICTIM].kill()
            del bodies[VICTIM]
        distances = np.linalg.norm(p[:, None] - p, axis=2) + np.diag([np.inf] * len(p))
        for i, body in bodies.items():
            near = np.flatnonzero(distances[i] < s.comm_range).tolist()
            body.send((p[i], v[i], {j: (p[j], v[j]) for j in near}))
        u = -v * s.max_acceleration / s.max_speed
        for i, body in bodies.items():
            u[i] = body.recv()
        p, v = p + s.dt * v + s.dt**2 / 2 * u, v + s.dt * u
        alive, closest = list(bodies), min(closest, distances.min())
        leaders = sum(i < s.leaders for i in alive)
        weakest = min(weakest, rse.strong_robustness(p[alive], leaders, s.comm_range))
    for body in bodies.values():
        body.send(None)
    print(f"{(p[:, 1] > FINISH).sum()} of {len(bodies)} live robots finished")
    print(f"closest pair: {closest:.3f} m; least robustness: {weakest}")


if __name__ == "__main__":
    main("kill" in sys.argv[1:])
