"""The scenario's task on one robot: what it observes, and its W-MSR value.

The robot keeps a world of its own, in which the others are where their beacons put them, and runs
the simulator's task, observations and consensus on that.
"""

from contextlib import suppress

import numpy as np

from robust_swarm_env._support.types import Array, Bools, Floats
from robust_swarm_env.network.consensus import consensus_round, rounds_between
from robust_swarm_env.scenario.model import Scenario
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.world.movers import SENSED

# Another's position is moved on by at most so many steps since it was heard.
_FORESIGHT = 3


class Mission:
    """``age`` counts the task's steps from 1, and is 0 until the robots have all been heard."""

    def __init__(self, scenario: Scenario, index: int, seed: int) -> None:
        s = self._scenario = scenario.model_copy(
            update={"message_loss": 0.0, "message_delay": 0.0, **SENSED}
        )
        self._me, self._seed, self.simulator = index, seed, Simulator(s)
        self.world, self._task = self.simulator.world, self.simulator.task
        self.centre, self.age, self.done = np.zeros(s.dimensions), 0, False
        self.world.values[:] = 0.5
        self._set_value: Floats | None = None

    @property
    def value(self) -> Floats:
        return np.array(self.world.values[0, self._me])

    def set_value(self, value: Floats) -> None:
        self._set_value = self.world.reference[0] = self.world.values[0, self._me] = value

    @property
    def leg(self) -> int:
        """The goals reached, and one more once the task is done."""
        return self._task.stages_passed(self.world) + self.done

    def observation(self) -> Array:
        if self.age:
            return np.asarray(self.simulator.observe()[0, self._me])
        return np.zeros(self.simulator.observation_size, np.float32)

    def begin(self, starts: Floats, peers: Array) -> None:
        """Begin the task. All robots draw the same one, from the same seed and the same start."""
        centres = peers["centre"][peers["age"] > 0][:, : starts.shape[1]]
        self.centre = starts.mean(axis=0)
        if len(centres) > self._scenario.max_malicious and self._task.is_drawn_around_start:
            # After a restart the swarm is no longer where it began.
            self.centre = np.median(centres, axis=0)
        moved = starts + self.centre - starts.mean(axis=0)
        self.simulator.reset([self._seed], options={"positions": moved})
        self.age = 1
        if self._set_value is not None:
            self.set_value(self._set_value)

    def step(self, p: Floats, v: Floats, peers: Array, dropped: Bools, steps: int) -> None:
        """Move the task on to the end of the step that the robot has planned."""
        s, world, task, d = self._scenario, self.world, self._task, len(p)
        velocities = peers["v"][:, :d]
        since = s.dt * np.minimum(peers["quiet"] + 1, _FORESIGHT)[:, None] * ~dropped[:, None]
        world.previous_positions = world.positions
        world.positions, world.velocities = (
            (peers["p"][:, :d] + since * velocities)[None],
            velocities[None].copy(),
        )
        world.positions[0, self._me], world.velocities[0, self._me] = p, v
        if dropped.any():
            world.is_controlled, world.is_malicious = ~dropped, world.is_malicious | dropped

        before = world.steps.copy()
        self.age = max(self.age + steps, self._vouched(peers["age"]))
        world.steps[:] = self.age - 1
        self.simulator.step_task()
        leg = self._vouched(peers["leg"])
        task.skip_to_stage(world, leg)
        for _ in range(min(rounds_between(s, before, world.steps)[0], 100)):
            self.agree(peers, dropped)
        if self._me < s.leaders:
            world.values[0, self._me] = world.reference[0]
        world.goals[:] = task.goals(world)
        self.done = self.done or leg > task.stages_passed(world) or bool(task.done(world)[0])

    def _vouched(self, counts: Array) -> int:
        """Return the highest count that F + 1 robots have reached, of whom one is honest."""
        liars = self._scenario.max_malicious
        return int(np.sort(counts)[-1 - liars]) if liars < len(counts) else 0

    def agree(self, peers: Array, dropped: Bools) -> None:
        """Run a round of W-MSR, on the latest values of the robots that this one is linked with."""
        world = self.world
        said = peers["value"][:, : world.values.shape[2]]
        world.messages[0] = np.fmax(np.fmin(said, 1e6), -1e6)
        consensus_round(world, np.ones(1, bool), silent=((peers["age"] == 0) | dropped)[None])


def warm_up(scenario: Scenario, peers: Array) -> None:
    """Load the task's code on a start of its own, if the scenario has one."""
    with suppress(ValueError):
        trial = Mission(scenario, 0, 0)
        trial.simulator.reset([0])
        p, dropped = trial.world.positions[0].copy(), np.zeros(len(peers), bool)
        peers = peers.copy()
        peers["p"][:, : p.shape[1]] = p
        trial.begin(p, peers)
        trial.step(p[0], 0 * p[0], peers, dropped, 1)
        trial.agree(peers, dropped)
        trial.observation()
