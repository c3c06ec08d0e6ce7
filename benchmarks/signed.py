"""``escort`` under ``signed``, with scripted and learned attackers: benchmarks/signed.py FOLDER"""

import sys
from pathlib import Path

import robust_swarm_env as rse
from robust_swarm_env.train import evaluate, train

SCRIPTS = ("decoy", "splitting", "lurking", "gathering")
# The lying followers, and F_L.
CASES = ((2, 1), (4, 1), (1, 0))

for liars, leaders in CASES:
    rule = {"name": "signed", "malicious_leaders": leaders}
    keys = {"consensus": rule, "malicious": liars}
    out = Path(sys.argv[1], f"{liars}-{leaders}")
    scenario = rse.load_scenario("escort", **keys)
    learned = train(scenario, out, opponent="surround", evolution={"generations": 40}, resume=True)
    for attack in (*SCRIPTS, "pretrained", learned):
        found = evaluate(
            "surround", rse.load_scenario("escort", attack=attack, **keys), episodes=50
        )
        print(
            f"{liars} liars, F_L = {leaders}, {attack}: {found.summary['watched']:.1%}", flush=True
        )
