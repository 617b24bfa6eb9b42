import os
import stat

import pytest

from ccpa_dsl.base.atomic import atomic_open, check_writable, write_atomic
from ccpa_dsl.base.errors import ModelError


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "out.json"
    write_atomic(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_open(path) as file:
        file.write(b"half")
        file.flush()
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.json"]


def test_a_link_and_the_mode_of_its_file_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_atomic(link, "é")
    assert link.is_symlink()
    assert real.read_bytes() == "é".encode()
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        check_writable(pipe)
        write_atomic(pipe, "through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_the_check_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "new.json")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("absent/out", "no folder"),
        ("file/out", "no folder"),
        pytest.param("x" * 300, "too long", id="long"),
    ],
)
def test_an_unwritable_path_is_refused(tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(ModelError, match=cause):
        check_writable(tmp_path / name)


def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    path, synced = tmp_path / "out", []
    monkeypatch.setattr(os, "fsync", lambda n: synced.append((os.fstat(n).st_ino, path.exists())))
    write_atomic(path, "text")
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
