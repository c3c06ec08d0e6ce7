"""What robots tell those in range besides consensus: a task's readings, and a policy's numbers."""

import numpy as np

from robust_swarm_env._support.jit import entry, over_worlds
from robust_swarm_env._support.types import Bools, Floats, Floats32, Ints
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.world._views import ask, checked_answer, name_of
from robust_swarm_env.world.state import World

from .attacks import Attack
from .inbox import NOBODY, Inbox, deliver

# Its draws of losses, apart from those of the rounds of consensus.
_EXCHANGE = 1020


def slot_shape(scenario: Scenario, reading_size: int) -> tuple[int, int]:
    """Return the number of slots for messages and the width of each, or two zeros."""
    said = reading_size + scenario.message_size
    return (scenario.message_slots, scenario.dimensions + said + 1) if said else (0, 0)


def honest_messages(world: World) -> Floats:
    """Return what each robot would say: (B, n, readings and the policy's numbers)."""
    shape = *world.positions.shape[:2], world.task.reading_size
    readings = checked_answer(world.task.shared_readings, world, shape)
    return np.concatenate([np.clip(readings, -1, 1), world.policy_messages], axis=2)


def share(world: World, due: Bools, attack: Attack, silent: Bools | None) -> None:
    """Renew ``world.heard`` in some worlds."""
    said = honest_messages(world)
    lies = _forged(world, attack, said) if world.scenario.malicious else None
    fill_slots(world, deliver(world, said, due, _EXCHANGE, silent, lies))


def fill_slots(world: World, inbox: Inbox) -> None:
    mail = inbox.due, inbox.senders, inbox.values, inbox.heard
    comm_range = world.scenario.comm_range
    over_worlds(_fill, len(inbox.due), *mail, world.positions, comm_range, world.heard)


def _forged(world: World, attack: Attack, said: Floats) -> Floats:
    worlds, n, size = said.shape
    own = said[:, world.is_malicious, None]
    given = np.asarray(ask(attack.forge_shared, world, own))
    hearers = n if given.ndim > 1 and given.shape[-2] != 1 else 1
    shape = worlds, len(world.scenario.malicious), hearers, size
    try:
        lies = np.broadcast_to(given, shape)
        # NaN counts as the largest number.
        return np.asarray(np.fmax(np.fmin(lies, 1.0, dtype=float), -1.0, order="C"))
    except (ValueError, TypeError):
        raise ValueError(
            f"{name_of(attack.forge_shared)} must give numbers that broadcast to (worlds, "
            f"malicious, robots, size) = {(*shape[:2], n, size)}, got shape {given.shape}"
        ) from None


@entry
def _fill(
    first: int,
    last: int,
    due: Bools,
    senders: Ints,
    messages: Floats,
    heard: Bools,
    positions: Floats,
    comm_range: float,
    slots: Floats32,
) -> None:
    """Give the nearest senders a slot each: the offset, the message, and 1 if that came."""
    d = positions.shape[2]
    squares = np.empty(senders.shape[2])
    for w in range(first, last):
        if not due[w]:
            continue
        slots[w] = 0.0
        for i in range(senders.shape[1]):
            for k, j in enumerate(senders[w, i]):
                squares[k] = np.inf if j == NOBODY else 0.0
                for axis in range(d):
                    squares[k] += (positions[w, j, axis] - positions[w, i, axis]) ** 2
            for slot in range(slots.shape[2]):
                k = int(squares.argmin())
                if squares[k] == np.inf:
                    break
                squares[k] = np.inf
                for axis in range(d):
                    offset = positions[w, senders[w, i, k], axis] - positions[w, i, axis]
                    slots[w, i, slot, axis] = offset / comm_range
                if heard[w, i, k]:
                    for c in range(messages.shape[3]):
                        slots[w, i, slot, d + c] = messages[w, i, k, c]
                    slots[w, i, slot, -1] = 1.0
