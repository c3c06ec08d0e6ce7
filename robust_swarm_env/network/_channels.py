"""The channel: it decides which messages between linked robots are lost."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from robust_swarm_env._support.jit import entry, inline, over_worlds
from robust_swarm_env._support.schema import NonNegative, Number, Positive, brief
from robust_swarm_env._support.types import Array, Floats, Ints
from robust_swarm_env.scenario.components import class_of, make
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.world import markers
from robust_swarm_env.world._views import ask
from robust_swarm_env.world.state import World

from .radio import chance

Chance = Annotated[NonNegative, Field(le=1)]
# The draws of ``bursty``, apart from those of any round of messages.
_RENEWAL, _STATE = 1018, 1019
# The curve of ``fading`` is kept at this many distances.
_SAMPLES = 2048


class Channel:
    """Subclass this, and write ``loss``.

    Methods see the whole batch: B worlds of n robots. The arguments of ``__init__`` are the
    channel's settings. Each simulator gets its own copy.
    """

    reads_scenario_keys: tuple[str, ...] | None = None
    """As for a task."""

    def loss(self, world: World, senders: Ints) -> ArrayLike:
        """Return the chance that each message is lost now; it broadcasts to (B, n, m).

        Robot i of world w listens to robot ``senders[w, i, slot]``, or to none if that is -1. The
        simulator draws the losses. It may ask several times in a step, so change no state here.
        """
        raise NotImplementedError

    def prepare_batch(self, world: World) -> None:
        """Allocate the channel's state, once."""

    def reset(self, world: World, index: int, rng: np.random.Generator) -> None:
        """Begin an episode in world ``index``. Draw only from ``rng``, or from ``world.noise``."""

    def advance_state(self, world: World) -> None:
        """Move that state on by a step, after the robots have moved."""

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        """As for a task."""
        return []


class NoChannel(Channel):
    reads_scenario_keys = ()


@dataclass(eq=False)
class Fading(Channel):
    """Log-distance path loss, as in ns-3's model of that name, with log-normal shadowing.

    Args:
        half_range: the distance in metres at which half is lost; by default ``comm_range``.
        exponent: of the path loss. It is 2 in free space, and 3 to 4 indoors.
        shadowing: the standard deviation of the received power, in dB. Each message has its own.
    """

    half_range: Positive | None = None
    exponent: Positive = 3.0
    shadowing: Positive = 4.0

    reads_scenario_keys = ()

    def prepare_batch(self, world: World) -> None:
        comm_range = world.scenario.comm_range
        distances = np.linspace(0, comm_range, _SAMPLES + 1).clip(1e-9)
        excess = 10 * self.exponent * np.log10(distances / (self.half_range or comm_range))
        self._curve = np.array([math.erfc(-x / self.shadowing / math.sqrt(2)) / 2 for x in excess])

    def loss(self, world: World, senders: Ints) -> Floats:
        losses = np.empty(senders.shape)
        spacing = world.scenario.comm_range / _SAMPLES
        over_worlds(_fade, len(senders), world.positions, senders, self._curve, spacing, losses)
        return losses


class Bursty(Channel):
    """Each way of a link is good or bad, by Gilbert and Elliott's Markov chain, as in netem.

    Args:
        loss: the share of all messages that is lost.
        seconds: the mean length of a bad spell.
        good_loss, bad_loss: the chance of a loss in each state.
    """

    reads_scenario_keys = ()

    def __init__(
        self,
        loss: Chance = 0.3,
        seconds: Positive = 2.0,
        good_loss: Chance = 0.0,
        bad_loss: Chance = 1.0,
    ) -> None:
        if not good_loss <= loss < bad_loss:
            raise ValueError("loss: must be at least good_loss, and below bad_loss")
        self._bad_share = (loss - good_loss) / (bad_loss - good_loss)
        self._losses = float(good_loss), float(bad_loss)
        # A link draws its state anew at this mean interval, and may draw the same again.
        self._renewal = seconds * (1 - self._bad_share)

    def loss(self, world: World, senders: Ints) -> Floats:
        losses = np.empty(senders.shape)
        chain = world.noise_keys, world.time / self._renewal, self._bad_share, self._losses
        over_worlds(_burst, len(senders), senders, *chain, losses)
        return losses


class Jammer(Channel):
    """A robot within ``radius`` of a jammer hears little. It is always on (Xu et al., 2005).

    Args:
        centre: where it stands, in metres; or "malicious" for one on each malicious robot. The
            default is the latter, or the origin if no robot is malicious.
        radius: in metres.
        loss: the chance that a jammed robot loses a message.
    """

    reads_scenario_keys = ()

    def __init__(
        self,
        centre: tuple[Number, ...] | Literal["malicious"] | None = None,
        radius: Positive = 2.0,
        loss: Chance = 0.95,
    ) -> None:
        self._centre = centre
        self._radius = float(radius)
        self._loss = float(loss)

    def prepare_batch(self, world: World) -> None:
        s = world.scenario
        if self._centre is None:
            self._centre = "malicious" if s.malicious else (0.0,) * s.dimensions
        if self._centre == "malicious" and not s.malicious:
            raise ScenarioError("channel: centre: no robot is malicious, so none carries a jammer")
        if self._centre != "malicious" and len(self._centre) != s.dimensions:
            raise ScenarioError(f"channel: centre: needs {s.dimensions} coordinates")

    def _centres(self, world: World) -> Floats:
        """(B, jammers, d)."""
        if self._centre == "malicious":
            return np.asarray(world.positions[:, world.is_malicious])
        return np.tile(np.array(self._centre, float), (len(world.steps), 1, 1))

    def loss(self, world: World, senders: Ints) -> Floats:
        offsets = world.positions[:, :, None] - self._centres(world)[:, None]
        is_jammed = np.einsum("bnjd,bnjd->bnj", offsets, offsets).min(axis=2) < self._radius**2
        return np.where(is_jammed, self._loss, 0.0)[..., None]

    def picture_markers(self, world: World, index: int) -> list[markers.Marker]:
        return [markers.Rings(self._centres(world)[index], self._radius, "jammed", "#8250df")]


def make_channel(world: World) -> Channel | None:
    """Give a world a fresh copy of its scenario's channel, if it has one, and return that."""
    given = world.scenario.channel
    if not issubclass(class_of(given, "channel") or Channel, Channel):
        raise ScenarioError(f"channel: {brief(given)} is not a robust_swarm_env.Channel")
    channel: Channel = make(given, "channel", Channel)
    if isinstance(channel, NoChannel):
        return None
    if type(channel).loss is Channel.loss:
        raise ScenarioError(f"channel: {type(channel).__name__} needs a loss(world, senders)")
    world.channel = channel
    ask(channel.prepare_batch, world)
    return channel


@entry
def _fade(
    first: int,
    last: int,
    positions: Floats,
    senders: Ints,
    curve: Floats,
    spacing: float,
    losses: Floats,
) -> None:
    for w in range(first, last):
        for i in range(senders.shape[1]):
            for slot in range(senders.shape[2]):
                j = senders[w, i, slot]
                if j < 0:
                    losses[w, i, slot] = 1.0
                    continue
                square = 0.0
                for axis in range(positions.shape[2]):
                    square += (positions[w, i, axis] - positions[w, j, axis]) ** 2
                place = min(math.sqrt(square) / spacing, len(curve) - 1.0)
                below = min(int(place), len(curve) - 2)
                slope = curve[below + 1] - curve[below]
                losses[w, i, slot] = curve[below] + (place - below) * slope


@entry
def _burst(
    first: int,
    last: int,
    senders: Ints,
    keys: Array,
    times: Floats,
    bad_share: float,
    by_state: tuple[float, float],
    losses: Floats,
) -> None:
    """``times`` count in mean intervals between renewals."""
    for w in range(first, last):
        period = math.floor(times[w])
        no_renewal = math.exp(period - times[w])
        for i in range(senders.shape[1]):
            for slot in range(senders.shape[2]):
                j = senders[w, i, slot]
                draw = 0.0 if j < 0 else _last_draw(keys[w], j, i, period, no_renewal)
                losses[w, i, slot] = by_state[1] if draw < bad_share else by_state[0]


@inline
def _last_draw(key: int, i: int, j: int, period: int, no_renewal: float) -> float:
    """Return the uniform number of a link's last renewal, so that no link needs a memory.

    Renewals are a Poisson process. Those of a period so far are counted by Knuth's product of
    uniform numbers. If there is none, the period before is searched, as a whole.
    """
    while True:
        # Periods before the episode's start count too, so the chain starts in its steady state.
        first = (period + 2**20) * 32
        count = 0
        product = chance(key, first, _RENEWAL, i, j)
        while product > no_renewal:
            count += 1
            product *= chance(key, first + count, _RENEWAL, i, j)
        if count:
            return chance(key, first + count, _STATE, i, j)
        period -= 1
        no_renewal = math.exp(-1.0)
