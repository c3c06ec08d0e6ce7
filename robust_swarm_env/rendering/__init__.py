"""Pictures of a world.

``picture`` draws one, and ``window`` shows it. Both load only when something is drawn.
"""

from robust_swarm_env._moved import forward

forward(__name__)
