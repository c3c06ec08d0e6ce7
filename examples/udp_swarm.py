"""Each robot is a process of its own, with its own clock, and its pilot talks UDP on loopback.

They start at different times. With ``kill``, one is killed on the way, and the others go on without
it. This process only watches. Usage: python examples/udp_swarm.py [kill]
"""

import multiprocessing
import socket
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection

import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot

START = [[x, y] for y in (0.0, -0.8) for x in (-0.8, 0.0, 0.8)]
SCENARIO = rse.load_scenario("corridor", positions=START, obstacles=[], walls=[], malicious=[])
VICTIM, KEY = 5, "a secret that the robots share"


def robot(index: int, radio: socket.socket, others: list[tuple[str, int]], log: Connection) -> None:
    time.sleep(0.4 * index)
    pilot = RobotPilot(SCENARIO, index, START[index], key=KEY)
    position, velocity = np.array(START[index]), np.zeros(2)
    radio.setblocking(False)
    while True:
        inbox = []
        with suppress(BlockingIOError, ConnectionError):
            while True:
                inbox.append(radio.recv(2048))
        now = time.monotonic()
        wanted = np.array([0.0, 0.0 if pilot.done else 1.5])
        setpoint = pilot(position, 3 * (wanted - velocity), inbox, now)
        for address in others:
            radio.sendto(setpoint.beacon, address)
        log.send((now, setpoint, pilot.done))
        time.sleep(SCENARIO.dt)
        # A real robot's controller follows the setpoint, and its position is measured.
        position, velocity, _ = setpoint.at(time.monotonic() - now)


def main(kill: bool) -> None:
    s, context = SCENARIO, multiprocessing.get_context("spawn")
    radios = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in START]
    for radio in radios:
        radio.bind(("127.0.0.1", 0))
    addresses, logs, robots = [radio.getsockname() for radio in radios], {}, []
    for i, radio in enumerate(radios):
        logs[i], end = context.Pipe(duplex=False)
        robots.append(context.Process(target=robot, args=(i, radio, addresses, end), daemon=True))
        robots[-1].start()

    p, finished, closest, weakest = np.array(START), set(), np.inf, s.leaders
    latest, deadline = {}, time.monotonic() + 180
    while finished < set(logs) and time.monotonic() < deadline:
        time.sleep(0.02)
        for i, log in logs.items():
            while log.poll():
                *latest[i], done = log.recv()
                finished |= {i} if done else set()
        now = time.monotonic()
        for i in logs.keys() & latest:
            p[i] = latest[i][1].at(now - latest[i][0])[0]
        if kill and VICTIM in logs and p[VICTIM, 1] > 0:
            robots[VICTIM].kill()
            del logs[VICTIM]
        distances = np.linalg.norm(p[:, None] - p, axis=2) + np.diag([np.inf] * len(p))
        closest = min(closest, distances.min())
        weakest = min(weakest, rse.strong_robustness(p[list(logs)], s.leaders, s.comm_range))
    print(f"{len(finished)} of {len(logs)} live robots finished")
    print(f"closest pair: {closest:.3f} m; least robustness: {weakest}")


if __name__ == "__main__":
    main("kill" in sys.argv[1:])
