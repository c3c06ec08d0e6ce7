"""Robots that are not integrators, on simulators that others wrote.

``base`` has the small class that ``crazyflie``, ``wheeled`` and a user's own robot extend.
``config`` chooses one, and ``tracking`` lets such robots follow a pilot, and judges their true
positions. ``stand_in`` answers cflib as a drone would.
"""
