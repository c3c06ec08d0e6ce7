import os
import stat

import pytest

from robust_swarm_env._support.files import InUseError, beside, write_text


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_is_written_through(tmp_path, link):
    real = tmp_path / "real.csv"
    real.write_text("old and longer")
    real.chmod(0o600)
    link(real, tmp_path / "link.csv")
    write_text(tmp_path / "link.csv", "new")
    assert real.read_text() == "new"
    assert real.samefile(tmp_path / "link.csv")
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


def test_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "through")
    assert os.read(reader, 99) == b"through"
    os.close(reader)


def test_what_cannot_be_replaced_is_saved_beside(tmp_path):
    path = tmp_path / "a.csv"
    path.mkdir()
    with pytest.raises(InUseError, match=r"saved a\.newer-unsaved\.csv"):
        write_text(path, "kept")
    assert beside(path).read_text() == "kept"
