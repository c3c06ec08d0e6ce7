"""What a robot broadcasts. The records are laid out as they are sent: this is version 1."""

from typing import Annotated

from robust_swarm_env._support.records import Int32, UInt8, UInt16, UInt32, dtype_of
from robust_swarm_env._support.types import Array
from robust_swarm_env.filters.onboard.wire import Wire

VERSION = 1
MOST_REQUESTS = 13
MOST_ECHOES = 12
MOST_TRANSFERS = 16
# Added to a request's ``to`` once its echo has come, so that the other can stop echoing.
ANSWERED = 2**15
LARGEST_TRANSFER = 2**16 - 1


class Request:
    """A child's request to a parent, or the parent's echo of it."""

    to: UInt16
    serial: UInt32  # the step in which the child began to ask


class SlackTransfer:
    """All that the sender has given of its share of one constraint, in this step."""

    to: UInt16
    kind: UInt8
    amount: UInt16


class Beacon:
    version: UInt8
    swarm: UInt16  # tells the beacons of one swarm and run from all others
    sender: UInt16
    step: UInt32
    stamp: Int32
    request_count: UInt8
    echo_count: UInt8
    transfer_count: UInt8
    requests: Annotated[Array, (dtype_of(Request, packed=True), MOST_REQUESTS)]
    echoes: Annotated[Array, (dtype_of(Request, packed=True), MOST_ECHOES)]
    transfers: Annotated[Array, (dtype_of(SlackTransfer, packed=True), MOST_TRANSFERS)]


BEACON = dtype_of(Beacon, packed=True)


def wire_of(run: int) -> Wire:
    """The header has 16 bits of a run's number, and the checksum's salt the rest."""
    rest = run >> 16
    lists = {"requests": "request_count", "echoes": "echo_count", "transfers": "transfer_count"}
    return Wire(BEACON, lists, rest and 1 + (rest - 1) % (2**16 - 1))
