"""Fly RobotPilots, each on its own clock, over a bad radio.

python tests/programs/radio_flights.py [flights [case ...]]

The true paths are judged by ``judge``, at five instants a step.
"""

import heapq
import sys
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass, field

import judge
import numpy as np
import stress

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot


@dataclass
class Air:
    loss: float = 0.0
    delay: float = 0.0  # the longest, in s
    blackout: tuple = (0.0, 0.0)
    rough_clocks: bool = True  # with phases, 1% of drift, jitter and missed ticks


@dataclass
class Fault:
    kind: str = ""  # stop, cut off, restart or lie
    robots: tuple = ()
    at: float = 0.0
    pause: float = 1.0  # until a restart


@dataclass
class Flight:
    s: rse.Scenario
    start: np.ndarray
    air: Air = field(default_factory=Air)
    fault: Fault = field(default_factory=Fault)
    seed: int = 0
    options: dict = field(default_factory=dict)

    def fly(self, seconds, policy):
        """``policy(flight, robot, time)`` gives a desired control. Return the paths."""
        s, n, rough = self.s, self.s.robots, self.air.rough_clocks
        self.rng = rng = np.random.default_rng(self.seed)
        self.pilots = [RobotPilot(s, i, p, **self.options) for i, p in enumerate(self.start)]
        self.rates, self.zeros = 1 + rough * rng.uniform(-0.01, 0.01, n), rng.uniform(0, 1e4, n)
        self.times, self.statuses = np.arange(0, seconds, s.dt / 5), Counter()
        self.paths, self.filled = np.tile(self.start, (len(self.times), 1, 1)), np.zeros(n, int)
        self.p, self.v, self.last = self.start.copy(), 0 * self.start, [None] * n
        self.inboxes, self.latest = [[] for _ in range(n)], [None] * n
        phases = rough * rng.uniform(0, 5 * s.dt, n)
        ticks = [(phases[i], i, 0) for i in range(n)]
        ticks += [(self.fault.at, i, -1) for i in self.fault.robots]
        heapq.heapify(ticks)
        down_until = np.zeros(n)
        while ticks[0][0] < seconds:
            now, i, count = heapq.heappop(ticks)
            self._move(i, now)
            if count < 0 and self.fault.kind in ("stop", "restart"):
                self.last[i], self.v[i] = None, 0
                down_until[i] = now + self.fault.pause if self.fault.kind == "restart" else np.inf
                self.pilots[i] = RobotPilot(s, i, self.p[i], **self.options)
            if count < 0:
                continue
            if now >= down_until[i] and not (rough and rng.random() < 0.03):
                self._call(i, now, policy(self, i, now))
            jitter = rough * rng.uniform(-0.3, 0.3)
            heapq.heappush(
                ticks, (phases[i] + (count + 1 + jitter) * s.dt / self.rates[i], i, count + 1)
            )
        for i in range(n):
            self._move(i, seconds)
        return self.paths

    def _is(self, kind, i, now):
        return self.fault.kind == kind and i in self.fault.robots and now >= self.fault.at

    def _move(self, i, until):
        begin, end = self.filled[i], np.searchsorted(self.times, until)
        self.filled[i], self.paths[begin:end, i] = end, self.p[i]
        if self.last[i]:
            setpoint, called = self.last[i]
            for k in range(begin, end):
                self.paths[k, i] = setpoint.at((self.times[k] - called) * self.rates[i])[0]
            self.p[i], self.v[i], _ = setpoint.at((until - called) * self.rates[i])

    def _call(self, i, now, desired):
        air, rng = self.air, self.rng
        inbox = [beacon for due, beacon in self.inboxes[i] if due <= now]
        self.inboxes[i] = [x for x in self.inboxes[i] if x[0] > now]
        inbox = [] if self._is("cut off", i, now) else inbox
        setpoint = self.pilots[i](
            self.p[i], desired, inbox, now=self.zeros[i] + now * self.rates[i]
        )
        self.last[i], self.latest[i] = (setpoint, now), setpoint.status
        self.statuses[str(setpoint.status)] += 1
        if air.blackout[0] <= now < air.blackout[1] or self._is("cut off", i, now):
            return
        for j in np.flatnonzero(rng.random(self.s.robots) >= air.loss):
            beacon = self._lie(setpoint.beacon) if self._is("lie", i, now) else setpoint.beacon
            # Some come twice.
            for _ in range(1 + (air.delay > 0 and rng.random() < 0.05)):
                self.inboxes[j].append((now + air.delay * rng.random() + 1e-6, beacon))

    def _lie(self, beacon):
        """Change a few of its bytes after the count, and give it a true checksum."""
        body = np.frombuffer(beacon[:-4], np.uint8).copy()
        places = self.rng.integers(23, len(body), self.rng.integers(12))
        body[places] = self.rng.choice([0, 1, 2, 127, 128, 255], len(places))
        return body.tobytes() + zlib.crc32(body).to_bytes(4, "little")

    def violations(self):
        """Judge at r if no one was dropped or faulty, and else at r - F among the rest."""
        s, out = self.s, {*self.fault.robots}
        liars = out.copy() if self.fault.kind == "lie" else set()
        for i, pilot in enumerate(self.pilots):
            out |= set() if i in liars else set(pilot.dropped)
        kept, honest = ([i for i in range(s.robots) if i not in x] for x in (out, liars))
        r = {"robustness": s.robustness - s.max_malicious * bool(out)}
        linked = judge.among(s, kept).model_copy(update=r)
        found = {
            "robustness": not judge.robust(self.paths[:, kept], linked),
            "collision": judge.pair_room(self.paths[:, honest], judge.among(s, honest)) < 0,
            "obstacle": judge.obstacle_room(self.paths, s) < 0,
        }
        return {kind for kind, broken in found.items() if broken}


def heading_for(flight, i, heading):
    s, wanted = flight.s, heading / max(np.abs(heading).max(), 1e-9)
    return s.max_control * (wanted - s.is_double_integrator * flight.v[i] / s.max_speed)


def flee(flight, i, now):
    return heading_for(flight, i, flight.p[i] - flight.p.mean(axis=0))


def ram(flight, i, now):
    offsets = flight.p - flight.p[i]
    return heading_for(flight, i, offsets[np.linalg.norm(offsets, axis=1).argsort()[1]])


def wander(flight, i, now):
    turn = np.arange(flight.s.dimensions) * 1.7 + 2.4 * i + 4.1 * (now // (20 * flight.s.dt))
    return heading_for(flight, i, np.cos(turn))


def split(flight, i, now):
    return heading_for(
        flight, i, np.eye(flight.s.dimensions)[1] * (1 if i < flight.s.leaders else -1)
    )


def start_of(s, seed=0):
    env = rse.parallel_env(s)
    env.reset(seed=seed)
    return env.positions


def random_flight(case, seed, steps=70):
    """Fly a random scenario with few robots. Faults and blackouts begin once it is under way."""
    rng, s = np.random.default_rng([seed, 4]), stress.local_scenario(seed)
    s = rse.load_scenario(s, robots=max(min(s.robots, 7), s.leaders + 2), malicious=[])
    loss = rng.choice([0, 0.2, 0.5, 0.9] if case in CASES[:2] else [0, 0.2, 0.5])
    air = Air(loss, rng.choice([0, 0.15, 0.5]))
    # Joining takes several round trips.
    joined = 8 * (s.dt + air.delay / 2) / (1 - loss)
    at, lease = joined + rng.uniform(0, 20) * s.dt, rng.choice([5, 15]) * s.dt + air.delay
    fault = Fault()
    if case in CASES[:2]:
        air.blackout = (at, at + rng.choice([0, 5, 25, 1000]) * s.dt)
    else:
        robots = rng.choice(s.robots, rng.integers(s.max_malicious) + 1, replace=False)
        fault = Fault(case, tuple(robots.tolist()), at, rng.uniform(0, 1.5) * lease)
    options = {"lease": np.inf if case == CASES[0] else lease}
    flight = Flight(s, start_of(s, seed), air, fault, seed, options)
    flight.fly(joined + steps * s.dt, (flee, ram, wander, split)[seed // 3 % 4])
    return flight


CASES = ("no lease", "lease", "stop", "cut off", "restart", "lie")

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in sys.argv[2:] or CASES:
        totals = Counter()
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 1000):
            flight = random_flight(case, seed)
            moved = np.abs(flight.paths[-1] - flight.start).max() > 0.1
            totals.update(flights=1, unsafe=bool(flight.violations()), moved=int(moved))
            totals.update(dropping=int(any(pilot.dropped for pilot in flight.pilots)))
            totals.update(flight.statuses)
        print(case, dict(totals), flush=True)
