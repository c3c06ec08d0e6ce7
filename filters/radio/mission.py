"""The scenario's task on one robot: what it observes, and how far the swarm has come.

The robot keeps a world of its own, in which the others are where their beacons put them, and runs
the simulator's task, observations and consensus on that.
"""

from contextlib import suppress

import numpy as np

from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.network._sharing import fill_slots, honest_messages
from robust_swarm_env.network.consensus import rounds_between
from robust_swarm_env.network.inbox import deliver
from robust_swarm_env.scenario.errors import ScenarioError
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.metrics import from_task
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.world.movers import SENSED

from .agreement import Agreement
from .start import agreed_start

# Another's position is moved on by at most this many steps since it was heard.
_FORESIGHT = 3
# What another shares counts as heard for this many more steps, since the clocks differ.
_FRESH = 1


class Mission:
    """``age`` counts the task's steps from 1, and is 0 until the robots have all been heard."""

    def __init__(self, scenario: Scenario, index: int, seed: int) -> None:
        quiet = {"message_loss": 0.0, "message_delay": 0.0, "channel": "none", **SENSED}
        s = self._scenario = scenario.model_copy(update=quiet)
        self._me = index
        self._seed = seed
        self.simulator = Simulator(s)
        self.world, self._task = self.simulator.world, self.simulator.task
        self.world.is_observing = np.arange(s.robots) == index
        self.agreement = Agreement(self.simulator, index)
        self.centre = np.zeros(s.dimensions)
        self.age = 0
        self.done = False
        self.world.values[:] = 0.5
        # Of what a robot shares, which follows the rule's message in a beacon.
        self.shared_size = self._task.reading_size + s.message_size
        self.message_size = self.agreement.message_size + self.shared_size
        self._shared = np.zeros(self.shared_size)
        # The start that the scenario has for this seed, if any.
        self.own_start: Floats | None = None
        # The stages that this robot knows to be passed, and those that it has left behind.
        self._known = self._left = 0

    @property
    def value(self) -> Floats:
        return np.array(self.world.values[0, self._me])

    def set_value(self, value: Floats, epoch: int | None = None, now: float | None = None) -> None:
        self.agreement.give(value, epoch, now)

    @property
    def leg(self) -> int:
        """The stages known to be passed, and one more once the task is done."""
        return self._known + self.done

    def observation(self) -> Array:
        if self.age:
            return np.asarray(self.simulator.observe()[0, self._me])
        return np.zeros(self.simulator.observation_size, np.float32)

    def message(self) -> Floats:
        """Return the numbers that the robot's beacon carries besides its value."""
        of_rule = self.agreement.message()[: self.agreement.message_size]
        return np.concatenate([of_rule, self._shared])

    def begin(self, starts: Floats, peers: Array) -> None:
        """Begin the task. All robots draw the same one, from the same seed and the same start."""
        agreed = agreed_start(self.world, self.own_start, starts, peers)
        self.centre = agreed.mean(axis=0)
        try:
            self.simulator.reset([self._seed], options={"positions": agreed})
        except ScenarioError:
            # A liar may claim to start in a wall. Only the robot's own place is certain.
            self.simulator.reset([self._seed], options={"positions": 0 * starts + starts[self._me]})
        self.age = 1
        # The others' readings come only by beacons.
        self.world.heard[:] = 0.0
        self.agreement.hold()

    def step(
        self,
        p: Floats,
        v: Floats,
        peers: Array,
        dropped: Bools,
        steps: int,
        now: float = 0.0,
        mail: tuple[Floats, Floats] | None = None,
    ) -> None:
        """Move the task on to the end of the step that the robot has planned.

        ``mail`` holds the others' messages and their ages, for a rule that sends any.
        """
        s = self._scenario
        world = self.world
        d = len(p)
        velocities = peers["v"][:, :d]
        since = s.dt * np.minimum(peers["quiet"] + 1, _FORESIGHT)[:, None] * ~dropped[:, None]
        world.previous_positions = world.positions
        world.positions = (peers["p"][:, :d] + since * velocities)[None]
        world.velocities = velocities[None].copy()
        world.positions[0, self._me] = p
        world.velocities[0, self._me] = v
        if dropped.any():
            world.is_controlled = ~dropped
            world.is_malicious = world.is_malicious | dropped

        before = world.steps.copy()
        self.age = max(self.age + steps, _reached_by(peers["age"], s.max_malicious + 1))
        world.steps[:] = self.age - 1
        self.simulator.step_task()
        is_over = self._settle_stage(peers["leg"])
        self.agreement.advance(now, int(world.steps[0] - before[0]))
        messages, ages = mail or (np.full((s.robots, 1), np.nan), np.full(s.robots, np.nan))
        # A task's reference goes by its own steps, in which the sender may be ahead or behind.
        ages = np.maximum(ages, s.dt * np.abs(peers["age"] - self.age))
        silent = (peers["age"] == 0) | dropped
        of_rule, shared = np.split(messages, [self.agreement.message_size], axis=1)
        for _ in range(min(rounds_between(s, before, world.steps)[0], 100)):
            self.agreement.round(peers["value"], of_rule, ages, silent)
        self.simulator.renew_goals()
        if self.shared_size:
            self._share(shared, silent | (peers["quiet"] > _FRESH) | np.isnan(shared).any(axis=1))
        self.done = self.done or is_over or bool(from_task(world, "done", (1,))[0])

    def _share(self, shared: Floats, silent: Bools) -> None:
        world = self.world
        self._shared = honest_messages(world)[0, self._me]
        said = np.nan_to_num(shared).clip(-1, 1)
        fill_slots(world, deliver(world, said[None], np.ones(1, bool), 0, silent[None], None))

    def _settle_stage(self, told: Array) -> bool:
        """Leave a stage only once all honest robots will. Return whether the last is vouched for.

        A robot knows that a stage is passed when it sees so, or when F + 1 say so. It leaves when
        2F + 1 know, since F + 1 of those are honest, and so tell all others (Bracha, 1987).
        """
        s = self._scenario
        task = self._task
        world = self.world
        seen = task.stages_passed(world)
        vouched = _reached_by(told, s.max_malicious + 1)
        task.set_stage(world, max(self._known, seen, vouched))
        self._known = task.stages_passed(world)
        told = told.copy()
        told[self._me] = self._known
        quorum = max(min(2 * s.max_malicious + 1, s.robots - s.max_malicious), 1)
        self._left = max(self._left, min(_reached_by(told, quorum), self._known))
        task.set_stage(world, self._left)
        return vouched > self._known


def _reached_by(counts: Array, robots: int) -> int:
    """Return the highest count that this many robots have reached."""
    return int(np.sort(counts)[-robots]) if robots <= len(counts) else 0


def warm_up(scenario: Scenario, peers: Array, seed: int = 0) -> Floats | None:
    """Load the task's code on the scenario's own start, and return that, if it has one."""
    p = None
    with suppress(ValueError):
        trial = Mission(scenario, 0, seed)
        trial.simulator.reset([seed])
        p = trial.world.positions[0].copy()
        dropped = np.zeros(len(peers), bool)
        peers = peers.copy()
        peers["p"][:, : p.shape[1]] = p
        trial.begin(p, peers)
        mail = np.zeros((len(p), trial.message_size)), np.zeros(len(p))
        trial.step(p[0], 0 * p[0], peers, dropped, 1, mail=mail)
        of_rule = mail[0][:, : trial.agreement.message_size]
        trial.agreement.round(peers["value"], of_rule, mail[1], dropped)
        trial.observation()
    return p
