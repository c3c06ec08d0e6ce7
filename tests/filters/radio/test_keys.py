import stat
import sys

import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.filters import RobotPilot
from robust_swarm_env.filters.onboard.wire import with_checksum
from robust_swarm_env.train.cli import main

START = np.array([[x, y] for y in (-0.4, 0.4) for x in (-1.2, -0.4, 0.4, 1.2)])
S = rse.load_scenario(
    "crazyflie", positions=START, malicious=[], obstacles=[], walls=[], task="none"
)


@pytest.fixture
def files(tmp_path):
    assert main(["keys", "8", "--out", str(tmp_path / "keys")]) == 0
    return [tmp_path / f"keys/robot_{i}.toml" for i in range(8)]


def swarm(files, s=S, **options):
    return [RobotPilot(s, i, START[i], keys=files[i], **options) for i in range(8)]


def stand(pilots, steps, extra=()):
    air = []
    for k in range(steps):
        air = [x(START[i], [0, 0], [*extra, *air], now=k / 10).beacon for i, x in enumerate(pilots)]
    return air


def in_the_name_of(pilot, beacon, victim):
    """Sign as a captured robot can, with its own key and the swarm's tag."""
    body = beacon[:1] + bytes([victim]) + beacon[2:-68]
    return pilot._mailbox._signer.signed(with_checksum(body))


def test_keys_are_private_and_never_overwritten(files, capsys):
    before = files[0].read_bytes()
    assert main(["keys", "9", "--out", str(files[0].parent)]) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert files[0].read_bytes() == before
    assert sys.platform == "win32" or stat.S_IMODE(files[0].stat().st_mode) == 0o600


def test_a_beacon_in_another_s_name_or_of_another_run_is_counted_and_ignored(files):
    pilots = swarm(files)
    air = stand(pilots, 10)
    assert not any(pilot.ignored for pilot in pilots)
    hearer = RobotPilot(S, 0, START[0], keys=files[0])
    other_run = stand(swarm(files, run=2), 1)[1]
    unsigned = RobotPilot(S, 2, START[2])(START[2], [0, 0], now=0).beacon
    hearer(START[0], [0, 0], [in_the_name_of(pilots[7], air[7], 1), other_run, unsigned], now=0)
    assert hearer.ignored == {"forged": 2, "foreign": 1}
    assert not hearer._memory.peers["boot"].any()


def test_a_flood_costs_few_checks_and_silences_no_other_robot(files, monkeypatch):
    pilots = swarm(files)
    beacon = stand(swarm(files), 1)[7]
    noise = np.random.default_rng(0)
    flood = [in_the_name_of(pilots[7], beacon[:40] + noise.bytes(200), 7) for _ in range(200)]
    flood += [noise.bytes(len(beacon)) for _ in range(300)]
    keys, checks = type(pilots[0]._mailbox._signer._keys), []
    real = keys.is_from
    monkeypatch.setattr(keys, "is_from", lambda *given: checks.append(1) or real(*given))
    stand(pilots[:7], 3, flood)
    assert len(checks) <= 7 * 3 * 96
    assert pilots[0]._memory.peers["heard"][1:7].tolist() == [2] * 6
    assert pilots[0].ignored["unread"] > 0


def test_a_wrong_or_damaged_file_is_refused_in_one_line_with_no_key_in_it(files):
    text = files[0].read_text()
    private = text.split('private_key = "')[1][:64]
    public = text.split("public_keys")[1].split('"')[3]
    damaged = [text[:200], text.replace(private, private[::-1]), text.replace(public, "0" * 64)]
    for content in [*damaged, "", text.replace('"', "", 1), text.replace("= 1", "= 9", 1)]:
        files[0].write_text(content)
        with pytest.raises(ValueError, match=r"damaged|newer") as caught:
            RobotPilot(S, 0, START[0], keys=files[0])
        assert "\n" not in str(caught.value)
        assert private[:16] not in str(caught.value)
    with pytest.raises(ValueError, match="robot 1, not 0"):
        RobotPilot(S, 0, START[0], keys=files[1])


def test_signed_on_board_survives_all_followers_but_one(files):
    s = rse.load_scenario(S, consensus="signed")
    with pytest.warns(UserWarning, match="can speak as a leader"):
        RobotPilot(s, 0, START[0])
    pilots = swarm(files, s)
    for pilot in pilots[:4]:
        pilot.value = 0.25
    pilots[0].set_value(0.9, epoch=7)
    for liar in pilots[4:7]:
        liar._mission.agreement.message = lambda: np.array([0.9, 0.9, 7.0])
    stand(pilots, 20)
    assert (pilots[7].epoch, *pilots[7].bounds.ravel(), *pilots[7].value) == (1, 0.25, 0.25, 0.25)
