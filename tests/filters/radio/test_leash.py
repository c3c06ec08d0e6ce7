import numpy as np
import pytest
from radio_flights import Air, Fault, Flight, heading_for
from radio_mishaps import swarm

from robust_swarm_env._support.jit import kernel
from robust_swarm_env.filters.radio.beacon import NO_LINK
from robust_swarm_env.filters.radio.leash import Box, box_of, box_plane


@kernel
def plane(p, q, low, high, cut, edge):
    return box_plane(p, q, Box(low, high), cut, edge)


@kernel
def box(trims):
    return box_of((1.0, 2.0, 3.0), trims, 0.5, 0.001)


def test_a_plane_has_the_whole_part_of_a_box_behind_it_and_touches_that():
    rng, touching = np.random.default_rng(0), 0
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 3), -1).reshape(-1, 3)
    for _ in range(200):
        q, cut, edge = rng.uniform(-2, 2, 3), rng.normal(size=3), rng.uniform(-0.9, 1.5)
        cut /= np.linalg.norm(cut)
        normal, offset = plane(tuple(q), tuple(q), (-1.0,) * 3, (1.0,) * 3, tuple(cut), edge)
        part = points[points @ cut <= edge]
        assert (part @ normal).max() <= offset + 1e-9
        if (distance := np.linalg.norm(part - q, axis=1).min()) > 0.2:
            assert q @ normal - offset == pytest.approx(distance, abs=0.1)
            touching += 1
    assert touching > 100


@pytest.mark.parametrize(("trim", "reach"), [(NO_LINK, 0.5), (200, 0.3), (2**15 - 1, 0)])
def test_a_released_beacon_has_the_whole_box_and_no_trim_turns_one_inside_out(trim, reach):
    low, high = box(np.full((2, 3), trim, np.int16))
    assert np.subtract([1, 2, 3], low) == pytest.approx([reach] * 3)
    assert np.subtract(high, [1, 2, 3]) == pytest.approx([reach] * 3)


@pytest.mark.parametrize("later", [[1.0, 0.0], [-1.0, 0.3]])
def test_a_robot_that_is_cut_off_stays_in_a_box_that_is_short_behind_it(later):
    def policy(flight, i, now):
        return heading_for(flight, i, np.array(later if i == 5 and now > 3 else [1.0, 0.0]))

    s = swarm(1)
    flight = Flight(s, np.array(s.positions), Air(0.1), Fault("cut off", (5,), 3.0))
    path = flight.fly(8, policy)[flight.times > 3, 5]
    assert (flight.pilots[0].dropped, flight.violations()) == ([5], set())
    for pilot in flight.pilots[:5]:
        peer, length = pilot._memory.peers[5], pilot._settings.leash
        assert (peer["low"][:2] <= path).all()
        assert (path <= peer["high"][:2]).all()
        assert peer["p"][0] - peer["low"][0] < length / 2 < peer["high"][0] - peer["p"][0]
