import math

import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.filters import make_shield
from robust_swarm_env.filters.entry_points import shielded_simulator
from robust_swarm_env.rendering.marked import markers_of
from robust_swarm_env.scenario.saving import is_same_scenario, save_scenario
from robust_swarm_env.simulation.simulator import Simulator
from robust_swarm_env.train.cli import main

CHANNELS = ["fading", "bursty", {"name": "jammer", "centre": [0, -3], "radius": 1.0}]


def heard(distance, channel, worlds=200, steps=200, first_seed=0, **keys):
    """Return whether each of two robots hears the other: (steps, worlds, 2)."""
    pair = {"positions": [[0, 0], [distance, 0]], "leaders": 1, "max_malicious": 0}
    s = rse.load_scenario(pair, channel=channel, message_size=1, max_steps=steps, **keys)
    simulator, flags = Simulator(s, worlds), []
    simulator.reset(range(first_seed, first_seed + worlds))
    for _ in range(steps):
        step = simulator.step(np.zeros((worlds, 2, 3)))
        flags.append(simulator.world.heard[:, :, 0, -1] > 0)
    assert step.metrics["delivered"].mean() == pytest.approx(np.mean(flags), abs=0.02)
    return np.array(flags)


@pytest.mark.parametrize("distance", [1.0, 2.0, 2.9])
def test_fading_has_its_closed_form(distance):
    excess = 10 * 3.5 * math.log10(distance / 2.2)
    arrives = math.erfc(excess / 5 / 2**0.5) / 2
    channel = {"name": "fading", "half_range": 2.2, "exponent": 3.5, "shadowing": 5}
    assert heard(distance, channel, message_loss=0.2).mean() == pytest.approx(
        0.8 * arrives, abs=0.01
    )


def test_bursty_is_a_markov_chain_with_the_given_loss_and_length():
    lost = ~heard(1.0, {"name": "bursty", "loss": 0.3, "seconds": 1.0}, worlds=1000)
    assert lost[0].mean() == pytest.approx(0.3, abs=0.04)
    assert lost.mean() == pytest.approx(0.3, abs=0.015)
    for lag in (1, 5, 20):
        stays = 0.3 + 0.7 * math.exp(-0.1 * lag / 0.7)
        assert lost[lag:][lost[:-lag]].mean() == pytest.approx(stays, abs=0.02)


def test_a_jammer_deafens_those_near_it_and_is_drawn():
    channel = {"name": "jammer", "centre": [0, 0], "radius": 1.0, "loss": 0.9}
    assert heard(2.0, channel).mean(axis=(0, 1)) == pytest.approx([0.1, 1.0], abs=0.01)
    simulator = Simulator(rse.load_scenario("escort", channel="jammer"))
    simulator.reset([0])
    (ring,) = (x for x in markers_of(simulator.world, 0) if getattr(x, "label", "") == "jammed")
    assert np.array_equal(ring.centres, simulator.world.positions[0, [7]])


@pytest.mark.parametrize("channel", CHANNELS[:2])
def test_the_draws_depend_on_the_seed_alone(channel):
    batch = heard(2.5, channel, worlds=300)
    assert np.array_equal(heard(2.5, channel, worlds=100, first_seed=7), batch[:, 7:107])


class Deaf(rse.Channel):
    def __init__(self, chance=1.0):
        self.chance = chance

    def loss(self, world, senders):
        return self.chance


@pytest.mark.parametrize("shield", ["local", "radio"])
def test_beacons_go_through_the_channel(shield):
    statuses = []
    for chance in (0.0, 1.0):
        s = rse.load_scenario("corridor", channel={"name": Deaf, "chance": chance})
        simulator = shielded_simulator(s, 2, shield)
        simulator.reset([0, 1])
        steps = [simulator.step(np.zeros((2, s.robots, 2))) for _ in range(30)]
        statuses.append(steps[-1].swarm_info()["status"][0])
    assert statuses[0] == "passed" != statuses[1]
    with pytest.raises(ValueError, match="channel: needs an environment"):
        make_shield(shield, s)(
            *[simulator.world.positions[0], np.zeros((s.robots, 2))], np.zeros((s.robots, 2))
        )


def test_local_warns_once_when_a_burst_outlasts_its_lease():
    s = rse.load_scenario("corridor", channel={"name": "bursty", "loss": 0.1, "seconds": 2})

    def costs(lease):
        simulator = shielded_simulator(s, 8, {"name": "local", "lease": lease})
        simulator.reset(range(8))
        outward = np.sign(simulator.world.positions - simulator.world.positions.mean(1)[:, None])
        return sum(simulator.step(outward).swarm_info()["cost"].sum() for _ in range(120))

    with pytest.warns(UserWarning, match="silenced an honest robot for all its 20 steps") as said:
        costs(2)
    assert len(said) == 1
    assert costs(np.inf) == 0


@pytest.mark.parametrize("chance", [np.nan, 1.5, np.zeros(1000), None])
def test_a_wrong_answer_is_blamed_on_the_channel(chance):
    with pytest.raises(ValueError, match=r"Deaf\.loss\(\) must give"):
        heard(1.0, Deaf(chance), worlds=1)


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_channel_is_stored_in_the_newer_format(channel, tmp_path):
    s = rse.load_scenario("corridor", channel=channel)
    save_scenario(s, tmp_path)
    assert s.format == 3
    assert is_same_scenario(rse.load_scenario(tmp_path / "scenario.toml"), s)
    assert not is_same_scenario(rse.load_scenario("corridor"), s)


def test_check_says_what_arrives_at_the_edge(tmp_path, capsys):
    picture = str(tmp_path / "start.png")
    assert main(["check", "corridor", "--set", "channel=fading", "--picture", picture]) == 0
    assert "At the edge of the range, 50% of messages arrive" in capsys.readouterr().out
