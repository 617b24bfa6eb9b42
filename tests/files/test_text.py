import os

import pytest

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables.text import decode, read_text

TEXT = "var é in [0, 1]\nminimize 2×é  # “quoted”\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, ending):
    assert decode(TEXT.replace("\n", ending).encode(encoding), "m.obj") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("α β\nγ".encode() + b"\xe9", "m.obj:2: error: byte 0xE9 is not text in UTF-8"),
        (b"a\n\x81", "m.obj:2: error: byte 0x81 is not text in UTF-8 or Windows-1252"),
        ("ab".encode("utf-16")[:-1], "not text in UTF-16"),
        (b"\x7fELF\x02\x01\x01\0\0\0\0\0", "binary"),
        (b"{\\rtf1 var x}", "rich text"),
    ],
)
def test_what_is_not_text_is_refused(data, message):
    with pytest.raises(ModelError, match=message):
        decode(data, "m.obj")


def test_the_limit_is_exact(tmp_path):
    path = tmp_path / "m.obj"
    path.write_text("x" * 10)
    assert read_text(path, limit=10) == "x" * 10
    with pytest.raises(ModelError, match="limit of 9 bytes"):
        read_text(path, limit=9)


def test_a_huge_file_is_refused_by_its_size_alone(tmp_path):
    path = tmp_path / "sparse.obj"
    path.touch()
    os.truncate(path, 2**40)
    with pytest.raises(ModelError, match="limit"):
        read_text(path, limit=2**39)


def test_a_missing_file_gets_the_nearest_name(tmp_path):
    (tmp_path / "model.obj").touch()
    with pytest.raises(ModelError, match=r"no such file\nhelp: did you mean .*model\.obj"):
        read_text(tmp_path / "modle.obj", limit=10)


@pytest.mark.parametrize("name", ["", "a\0b", "x" * 5000], ids=["folder", "NUL", "long"])
def test_an_unreadable_path_is_a_model_error(tmp_path, name):
    with pytest.raises(ModelError, match="cannot read"):
        read_text(tmp_path / name, limit=10)
