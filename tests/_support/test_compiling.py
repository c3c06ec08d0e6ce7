import contextlib
import os
import pty
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from processes import python

from robust_swarm_env._support.interrupts import guarded
from robust_swarm_env._support.jit import over_worlds

KERNELS = """
from robust_swarm_env._support.jit import kernel
from constants import SIZE

@kernel
def size():
    return SIZE

print(size(), len(size.stats.cache_hits))
"""

INTERRUPTS = """
import collections, gc, os, random, signal, threading
import gymnasium as gym, numpy as np, robust_swarm_env
from robust_swarm_env.filters import make_shield

signal.signal(signal.SIGINT, signal.default_int_handler)
# Python drops a Ctrl-C inside a finaliser, such as that of a process which the last one stopped.
gc.disable()
random.seed(0)
seen = collections.Counter()
named = [("minimal", solver) for solver in ("daqp", "osqp", "scs")]
for name, solver in [("certified", "auto"), ("paper", "auto"), ("local", "auto"), *named]:
    shield = make_shield(name, "corridor", solver=solver)
    env = gym.make("RobustSwarm/Corridor-v0", shield=shield).unwrapped
    def run(count):
        for _ in range(count):
            env.reset(seed=0)
            env.step(np.ones(30))
    run(2)
    for _ in range(150):
        try:
            delay = random.uniform(0.001, 0.004)
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
            run(500)
            seen["lost"] += 1
        except BaseException as error:
            seen[type(error).__name__] += 1
print(dict(seen), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""

INTERPRETED = """
import gymnasium as gym, numpy as np, robust_swarm_env
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters.factory import SHIELDS

def fence(p):
    return 9 - p[:1, 1], -np.eye(p.size)[1].reshape(1, *p.shape)

cases = [("forest", name) for name in SHIELDS] + [("random", "certified")]
cases += [("rooms", "local"), ("search", "minimal"), ("navigate", "local")]
cases += [("relay", make_shield("minimal", "relay", barriers=[fence]))]
for scenario, shield in cases:
    env = gym.make("RobustSwarm/Custom-v0", scenario=scenario, shield=shield)
    env.reset(seed=0)
    for _ in range(3):
        observation = env.step(np.cos(np.arange(env.action_space.shape[0])))[0]
    print(observation.sum() + env.unwrapped.values.sum())
"""


@pytest.mark.processes
def test_a_damaged_or_outdated_cache_costs_a_recompile(tmp_path):
    def run():
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return python("-c", KERNELS, cwd=tmp_path, **settings).split()

    (tmp_path / "constants.py").write_text("SIZE = 3")
    assert [run(), run()] == [["3", "0"], ["3", "1"]]
    (entry,) = tmp_path.rglob("*.nbc")
    whole = entry.read_bytes()
    entry.write_bytes(whole[:500] + bytes(200) + whole[700:])
    assert run() == ["3", "0"]
    (tmp_path / "constants.py").write_text("SIZE = 4")
    assert run() == ["4", "0"]


@pytest.mark.processes
def test_ctrl_c_is_always_a_keyboard_interrupt(tmp_path):
    assert python("-c", INTERRUPTS, cwd=tmp_path) == "{'KeyboardInterrupt': 900} True\n"


def test_ctrl_c_that_the_compiler_drops_still_comes_out():
    def careless():
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        guarded(careless, abort=True)
    signal.signal(signal.SIGINT, before)


@pytest.mark.processes
def test_the_results_are_the_same_with_the_compiler_off(tmp_path):
    off, on = (
        np.array(python("-c", INTERPRETED, cwd=tmp_path, NUMBA_DISABLE_JIT=flag).split(), float)
        for flag in "10"
    )
    assert len(off) > 5
    assert off == pytest.approx(on, abs=1e-3)


@pytest.mark.parametrize("worlds", [1, 16, 17, 333, 5000])
def test_threads_visit_each_world_once(worlds):
    def visit(first, last, visits):
        visits[first:last] += 1

    visits = np.zeros(worlds)
    over_worlds(visit, worlds, visits, grain=8)
    assert (visits == 1).all()


@pytest.mark.parametrize("world", [0, 500, 999])
def test_an_error_in_any_thread_is_raised(world):
    def visit(first, last):
        if first <= world < last:
            raise LookupError(world)

    with pytest.raises(LookupError, match=str(world)):
        over_worlds(visit, 1000)


NATIVE = """
import faulthandler, signal, sys, tempfile
import gymnasium as gym, numpy as np, robust_swarm_env
from robust_swarm_env.filters import make_shield

signal.signal(signal.SIGINT, lambda *_: print("python"))
with tempfile.TemporaryFile() as file:
    faulthandler.register(signal.SIGINT, file, chain=True)
    env = gym.make("RobustSwarm/Search-v0", shield=make_shield("minimal", "search", solver="osqp"))
    env.reset(seed=0)
    env.step(np.cos(np.arange(30)))
    signal.raise_signal(signal.SIGINT)
    print("native" * (file.tell() > 0))
"""


@pytest.mark.processes
def test_a_handler_that_c_code_installed_stays(tmp_path):
    assert python("-c", NATIVE, cwd=tmp_path) == "python\nnative\n"


@pytest.mark.processes
def test_entries_that_were_long_unused_are_pruned(tmp_path):
    (folder := tmp_path / "robust-swarm-env").mkdir()
    for name, days in (("old.nbc", 31), ("recent.nbc", 29)):
        (folder / name).touch()
        os.utime(folder / name, (time.time() - days * 24 * 3600,) * 2)
    (tmp_path / "constants.py").write_text("SIZE = 3")
    python("-c", KERNELS, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert sorted(file.name[:4] for file in folder.iterdir()) == ["rece", "size"]


SLOW = """
import time
from numba.core import event
from robust_swarm_env._support.jit import kernel

class Slowly(event.Listener):
    def on_start(self, _):
        time.sleep(3)
    on_end = lambda *_: None

@kernel
def one():
    return 1

event.register("numba:compile", Slowly())
print(one(), len(one.stats.cache_hits))
"""


@pytest.mark.processes
def test_of_two_processes_one_compiles_and_a_terminal_is_told(tmp_path):
    keyboard, terminal = pty.openpty()
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "text": True}
    options["env"] = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    both = [subprocess.Popen([sys.executable, "-c", SLOW], **options) for _ in range(2)]
    assert sorted(process.communicate()[0] for process in both) == ["1 0\n", "1 1\n"]
    assert b"Compiling" in os.read(keyboard, 1000)
    assert [file.suffix for file in tmp_path.rglob("*.*")] == [".nbc"]


@pytest.mark.processes
def test_a_numba_whose_private_parts_have_changed_gets_the_stock_compiler(tmp_path):
    code = """
import os, warnings
os.environ["NUMBA_CACHE_DIR"] = "cache"
import numba.core.ccallback  # Numba itself still needs the part.
del numba.core.caching.NullCache
with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    import robust_swarm_env as rse
print(*(x.message for x in said))
print(rse.strong_robustness([[0, 0], [1, 0], [0, 1]], 2, 3.0))
"""
    said = python("-c", code, cwd=tmp_path)
    assert "stock compiler and cache are used" in said
    assert said.split()[-1] == "2"
    assert list(tmp_path.glob("cache/**/*.nbi"))
