"""Fly stand-in drones by the command line. For the full figures: python tests/drivers/drones.py"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import robust_swarm_env as rse
from robust_swarm_env.train.robots.stand_in import stand_ins

COMMAND = [sys.executable, "-m", "robust_swarm_env.train"]


class Session:
    def __init__(self, process, pipe):
        self.process, self.pipe = process, pipe

    def reports(self, *changes):
        self.pipe.send(changes)
        return self.pipe.recv()

    def wait_until(self, is_ready):
        while not is_ready(self.reports()):
            assert self.process.poll() is None, self.process.stderr.read()
            time.sleep(0.05)

    def end(self):
        out, errors = self.process.communicate(timeout=240)
        return self.process.returncode, out, errors


@contextmanager
def flying(places, *arguments, cwd, before=(), radio=False, stdin=subprocess.DEVNULL):
    with stand_ins(places) as (uris, pipe):
        pipe.send(before)
        pipe.recv()
        program = [sys.executable, Path(__file__).with_name("dongle.py")] if radio else COMMAND
        if radio:
            uris = [f"radio://0/80/2M/E7E7E7{int(uri.split(':')[2]):04X}" for uri in uris]
        command = [*program, "fly", *arguments, "--uri", *uris]
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=cwd, text=True, **pipes) as process:
            try:
                yield Session(process, pipe)
            finally:
                process.kill()


def has_landed(report):
    is_whole = report["flew"] and not (report["crashed"] or report["locked"])
    return is_whole and not report["armed"] and report["position"][2] < 0.01


def replayed(*logs):
    done = subprocess.run([*COMMAND, "replay", *logs, "--json"], capture_output=True)
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout)


def whole_flight(seed, folder):
    env, log = rse.parallel_env("crazyflie"), Path(folder, f"{seed}.mcap")
    env.reset(seed=seed)
    with flying(env.positions, "crazyflie", "--log", log, "--json", cwd=folder) as session:
        status, out, errors = session.end()
        assert status == 0, errors
        return json.loads(out), session.reports(), replayed(log)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(20):
            result, reports, judged = whole_flight(number, scratch)
            print(
                f"done {result['done']} in {result['time']:.1f} s,",
                f"landed {sum(map(has_landed, reports))}, unsafe {judged['unsafe']},",
                f"longest gap {1000 * max(x['longest_gap'] for x in reports):.0f} ms,",
                f"error {judged['needed_tracking_error']:.3f} m",
                flush=True,
            )
