"""A second process's time to its first shielded step, against importing what that step needs."""

import os
import statistics
import subprocess
import sys
import time

from common import Row

IMPORTS = "import numpy, numba, gymnasium, pettingzoo, pydantic, platformdirs, tomli_w"
IMPORTS += "; from pydantic import BaseModel"
# Numba imports this when it loads its first function.
SCIPY = "; import scipy.linalg"
# An installed package has its bytecode; let a checkout have it too.
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
FIRST_STEP = """
import gymnasium as gym, robust_swarm_env
env = gym.make("RobustSwarm/Obstacles-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""


def seconds(code: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=ENVIRONMENT)
    return time.perf_counter() - began


def run() -> list[Row]:
    programs = {
        "first step": FIRST_STEP,
        "import the dependencies that it loads": IMPORTS + SCIPY,
        "import those without SciPy": IMPORTS,
    }
    seconds(FIRST_STEP)
    rounds = [[seconds(code) for code in programs.values()] for _ in range(7)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    return [
        {"what": what, "seconds": median, "ratio": medians[0] / median}
        for what, median in zip(programs, medians, strict=True)
    ]
