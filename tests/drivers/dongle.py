"""The command line, with cflib's radio driver on a mock Crazyradio. No USB is touched.

The last two bytes of an address are the port of a stand-in on loopback. While the file `fade`
exists, no packet is acknowledged. It also tells of code that is compiled once a drone is armed.
"""

import os
import socket
import sys
import time
from collections import defaultdict
from contextlib import suppress
from types import SimpleNamespace

from cflib.crtp import radiodriver

from robust_swarm_env._support._dispatcher import _Kernel
from robust_swarm_env.drivers.drone import Drone
from robust_swarm_env.train.cli import main


class Dongle:
    DR_250KPS, DR_1MPS, DR_2MPS, version = 0, 1, 2, 1.0

    def __init__(self, devid):
        self.sockets = defaultdict(lambda: socket.socket(type=socket.SOCK_DGRAM))

    def __getattr__(self, name):
        return lambda *_: None

    def set_address(self, address):
        self.port = int.from_bytes(bytes(address[-2:]))

    def send_packet(self, data):
        time.sleep(0.0005)
        answer = SimpleNamespace(ack=not os.path.exists("fade"), data=b"", retry=0, powerDet=False)
        if answer.ack and data[0] != 0xFF:
            self.sockets[self.port].sendto(bytes(data), ("127.0.0.1", self.port))
        with suppress(BlockingIOError):
            answer.data = answer.ack and self.sockets[self.port].recv(64, socket.MSG_DONTWAIT)
        return answer


def arm(drone, place, real=Drone.arm, compile=_Kernel.compile):
    def telling(kernel, signature):
        print("compiled", kernel, file=sys.stderr)
        return compile(kernel, signature)

    _Kernel.compile = telling
    real(drone, place)


if __name__ == "__main__":
    radiodriver.Crazyradio, Drone.arm = Dongle, arm
    sys.exit(main())
