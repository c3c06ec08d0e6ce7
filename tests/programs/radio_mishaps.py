"""Do the rest get there after ordinary mishaps?

python tests/programs/radio_mishaps.py [flights [F]]

Among more than 3F robots in open space, up to F die, crash, go deaf or reboot, each at a moment of
its own after all have heard each other. The rest must get 8 m along a random heading.
"""

import sys
import warnings
from collections import Counter

import judge
import numpy as np

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot

KINDS = ("dies", "crashes", "goes deaf", "reboots", "reboots and dies", "is unheard")
DISTANCE, STEPS, LEASE = 8.0, 900, 30


def swarm(liars, is_least=False):
    """The least has as few robots and leaders as the promise allows."""
    robots, columns = 3 * liars + (1 if is_least else 5), 4
    places = [[0.8 * (k % columns), 0.8 * (k // columns)] for k in range(robots)]
    limits = {"tracking_error": 0.12, "max_speed": 1.0, "max_acceleration": 1.8}
    roles = {"leaders": (3 - is_least) * liars + 1, "max_malicious": liars, "malicious": []}
    return rse.load_scenario("spread", positions=places, task="none", **roles, **limits)


def fly(s, mishaps, heading, loss, rng):
    """``mishaps`` has, by robot, the kind, its step after all have met, and the steps it lasts."""
    p, n = np.array(s.positions, float), s.robots
    pilots, v, air, path = [RobotPilot(s, i, p[i]) for i in range(n)], 0 * p, {}, [p.copy()]
    heard, met, rest = np.eye(n, dtype=bool), np.inf, [i for i in range(n) if i not in mishaps]
    for k in range(STEPS):
        sent, arrives = {}, rng.random((n, n)) >= loss
        for i in range(n):
            kind, after, lasts = mishaps.get(i, ("", 0, 0))
            since = k - met - after
            kind = kind if since >= 0 else ""
            if kind.startswith("reboots") and since == lasts:
                # It stands anywhere within the tracking error of its twin.
                p[i] += rng.uniform(-1, 1, 2) * s.tracking_error / 2**0.5
                pilots[i] = RobotPilot(s, i, p[i])
            is_over = kind == "reboots and dies" and since > lasts + after % 5
            if kind == "dies" or is_over or (kind.startswith("reboots") and since < lasts):
                v[i] = 0
                continue
            senders = [j for j in air if arrives[i, j] and kind != "goes deaf"]
            heard[i, senders] = True
            measured, inbox = None if kind == "crashes" else p[i], [air[j] for j in senders]
            setpoint = pilots[i](measured, 1.8 * (heading - v[i]), inbox, now=k * s.dt)
            p[i], v[i], _ = setpoint.at(s.dt)
            if not (kind == "is unheard" and since < lasts):
                sent[i] = setpoint.beacon
        air, met = sent, min(met, k + 1) if heard.all() else met
        path.append(p.copy())
        is_settled = k > met + max((x[1] + x[2] for x in mishaps.values()), default=0)
        if is_settled and ((p - path[0])[rest] @ heading).min() > DISTANCE:
            break
    path, fewer = np.array(path), {"robustness": s.robustness - s.max_malicious}
    is_robust = judge.robust(path[:, rest], judge.among(s, rest).model_copy(update=fewer))
    # The twins keep twice the tracking error more, of which a reboot may take one.
    is_apart = judge.pair_room(path, s) > s.tracking_error - 1e-9
    return {"arrived": k < STEPS - 1, "unsafe": not (is_robust and is_apart)}, pilots, path


def random_flight(seed, liars=1):
    rng, s = np.random.default_rng([seed, 7]), swarm(liars, seed % 4 == 3)
    mishaps = {
        i: (rng.choice(KINDS), rng.integers(rng.choice([8, 50])), rng.integers(1, LEASE + 12))
        for i in rng.choice(s.robots, s.max_malicious, replace=False).tolist()
    }
    angle, loss = rng.uniform(0, 2 * np.pi), rng.choice([0, 0.1, 0.2])
    return mishaps, *fly(s, mishaps, np.array([np.cos(angle), np.sin(angle)]), loss, rng)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, liars = (*map(int, sys.argv[1:]), *(1000, 1)[len(sys.argv) - 1 :])
    totals = Counter()
    for seed in range(count):
        mishaps, outcome, pilots, path = random_flight(seed, liars)
        totals.update(outcome, flights=1, steps=len(path))
        if outcome["unsafe"] or not outcome["arrived"]:
            print(seed, outcome, mishaps, [pilot.dropped for pilot in pilots], flush=True)
    print(dict(totals))
