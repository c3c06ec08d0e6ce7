"""Can faulty robots that treat each peer differently get an honest one dropped?

python tests/programs/two_faced.py [flights [F [radio|local]]]

F robots run the stock code, but are deaf to some peers and mute to others. To some they replay old
beacons, or play a restart, or list honest robots as silent. That begins at the start or in flight,
and ends or lasts. The honest robots' radio is good, and they must get 3 m along a random heading.
"""

import sys
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass

import judge
import numpy as np
from radio_mishaps import swarm

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot, RobotShield
from robust_swarm_env.filters.radio.beacon import BEACON

TRICKS = ("deaf", "mute", "replays", "restarts", "accuses")
DISTANCE, STEPS, LEASE = 3.0, 160, 1.0


@dataclass
class Faults:
    """``tricks`` has, for each faulty robot and trick, the peers that it plays it on."""

    tricks: dict
    begin: int
    end: int

    def plays(self, robot, trick, peer, step):
        return self.begin <= step < self.end and peer in self.tricks.get(robot, {}).get(trick, ())


def random_faults(s, rng):
    def some_peers():
        return set(rng.choice(s.robots, rng.choice([0, 0, 1, 2, s.robots]), replace=False).tolist())

    faulty = rng.choice(s.robots, s.max_malicious, replace=False).tolist()
    begin = int(rng.choice([0, 0, 2, 20]))
    tricks = {robot: {trick: some_peers() for trick in TRICKS} for robot in faulty}
    return Faults(tricks, begin, begin + int(rng.choice([5, 25, 50, STEPS])))


def rewritten(packet, **fields):
    body = bytearray(packet[:-4])
    for name, value in fields.items():
        kind, offset = BEACON.fields[name]
        body[offset : offset + kind.itemsize] = np.array(value, kind).tobytes()
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


def delivered(faults, sent, sender, hearer, step, rng, is_radio):
    """Return what one robot gets from another. ``sent`` has every beacon so far, by step."""
    if faults.plays(hearer, "deaf", sender, step) or faults.plays(sender, "mute", hearer, step):
        return []
    if faults.plays(sender, "replays", hearer, step):
        old = sent[rng.integers(len(sent))]
        return [old[sender], old[rng.integers(len(old))]]
    packet = sent[-1][sender]
    if is_radio and faults.plays(sender, "restarts", hearer, step):
        packet = rewritten(packet, boot=2 + step // 15)
    if is_radio and faults.plays(sender, "accuses", hearer, step):
        packet = rewritten(packet, silent=2**32 - 1, out=1 << hearer if step % 40 < 20 else 1)
    return [packet]


def fly(s, faults, heading, rng, kind="radio"):
    p = np.array(s.positions, float)
    n, v, is_radio = s.robots, 0 * p, kind == "radio"
    honest = [i for i in range(n) if i not in faults.tricks]
    if is_radio:
        robots = [RobotPilot(s, i, p[i], lease=LEASE, boot=1) for i in range(n)]
    else:
        robots = [RobotShield(s, i, lease=LEASE) for i in range(n)]
    sent, path, dropped = [], [p.copy()], set()
    for step in range(STEPS):
        beacons, before = [], (p.copy(), v.copy())
        for i, robot in enumerate(robots):
            near = np.linalg.norm(before[0] - before[0][i], axis=1) < s.comm_range
            senders = [j for j in range(n) if sent and j != i and (is_radio or near[j])]
            inbox = [x for j in senders for x in delivered(faults, sent, j, i, step, rng, is_radio)]
            desired = 1.8 * (heading - v[i])
            if is_radio:
                answer = robot(p[i], desired, inbox, now=step * s.dt)
                p[i], v[i], _ = answer.at(s.dt)
                dropped |= set(robot.dropped) if i in honest else set()
            else:
                sensed = {j: (before[0][j], before[1][j]) for j in range(n) if near[j] and j != i}
                answer = robot(p[i], v[i], desired, sensed, inbox)
                p[i] += s.dt * v[i] + s.dt**2 / 2 * answer.control
                v[i] += s.dt * answer.control
                own = robot._memory.robot[0]
                dropped |= set(own["dropped"][: own["dropped_count"]]) if i in honest else set()
            beacons.append(answer.beacon)
        sent.append(beacons)
        path.append(p.copy())
        has_arrived = ((p - path[0])[honest] @ heading).min() > DISTANCE
        if has_arrived and step > min(faults.end, faults.begin + 30):
            break
    path, rest = np.array(path)[:, honest], judge.among(s, honest)
    weaker = rest.model_copy(update={"robustness": s.robustness - s.max_malicious})
    named = [set(pair) for i in honest if is_radio for pair in robots[i].stalled_pairs]
    return {
        "unsafe": bool(not judge.robust(path, weaker) or judge.pair_room(path, rest) < 0),
        "honest robot dropped": bool(dropped & set(honest)),
        "arrived": bool(has_arrived),
        "stalled, naming a faulty robot": not has_arrived and any(x - set(honest) for x in named),
    }


def random_flight(seed, liars=1, kind="radio"):
    rng, s = np.random.default_rng([seed, 11]), swarm(liars, is_least=seed % 4 > 0)
    if kind == "local":
        s = rse.load_scenario(s, comm_range=3.5, tracking_error=0.0)
    angle = rng.uniform(0, 2 * np.pi)
    return fly(s, random_faults(s, rng), np.array([np.cos(angle), np.sin(angle)]), rng, kind)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, liars, kind = (*sys.argv[1:], *("1000", "1", "radio")[len(sys.argv) - 1 :])
    totals = Counter()
    for seed in range(int(count)):
        outcome = random_flight(seed, int(liars), kind)
        totals.update(outcome, flights=1)
        if outcome["unsafe"] or outcome["honest robot dropped"]:
            print(seed, outcome, flush=True)
    print(dict(totals))
