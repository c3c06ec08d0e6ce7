"""Carry the pilots' setpoints to real robots, and their positions back.

``flying`` steers a ``fleet`` from one computer, with motion ``capture``, a ``board`` and a
``stop_key``; ``hover`` is its test flight. Each ``drone`` has a state, a ``crazyflie`` link, and a
``vertical`` take-off and landing. ``ros_node`` runs on one robot. ``ros_outputs`` and ``wheels``
make its commands, and ``crazyswarm`` takes a drone off and lands it.

Both have their policy answer in the ``background``, and write a ``flight_log``. ``log_reading``
joins those of a flight, from their ``log_files``, and aligns their ``clocks``.
"""
