"""Carry the pilots' setpoints to real robots, and their positions back.

``flying`` steers a ``fleet`` of ``crazyflie`` from one computer, with motion ``capture`` and a
``board``. ``ros_node`` runs on one robot, and ``ros_outputs`` and ``wheels`` make its commands.
Both have their policy answer in the ``background``, and write a ``flight_log``. ``log_reading``
joins those of a flight, from their ``log_files``, and aligns their ``clocks``.
"""
