"""What a world is made of.

``model`` validates the keys, ``loading`` reads and writes files, and ``builtin/`` has ours.
``columns`` names the fields of an obstacle.
"""

from robust_swarm_env._moved import forward

forward(__name__)
