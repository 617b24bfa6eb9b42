"""Whatever the bytes, the reader gives finite numbers or a ModelError; and the right numbers."""

import io
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccpa_dsl
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.files.start import read_start
from ccpa_dsl.tables.data import DataFile

pytestmark = pytest.mark.filterwarnings("ignore::ccpa_dsl.base.errors.ModelWarning")

PIECES = [
    *'\n\n\n\r,,;\t |""#%.-+e0159aD−\u00a0\x0c\x1c\x85\'',
    *(
        "1.5",
        "2,5",
        "1,234",
        "nan",
        "#N/A",
        "a,b\n",
        "1,2\n",
        "sep=;\n",
        "---",
        "[m]",
        '""',
        "Total",
    ),
]


def read_or_refuse(data, column=None):
    with suppress(ModelError):
        values = DataFile(data, "data").numbers(column).values
        assert values.dtype == np.float64
        assert values.size and not np.isinf(values).any()


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from([None, "a", "", "1"]))
def test_table_like_text(pieces, column):
    read_or_refuse("".join(pieces).encode(), column)


START_PIECES = [
    *"\n\n,,; a{}[]:",
    *("x", "x[1]", "x[2]", "value", "1", "0.5", "1e999", "9" * 30, "null", "true", "NaN"),
    *('"x"', '"a"', '"variables"', '{"x":', '{"a":1,"x":', '{"variables":', "[1,0]", "a,1\n"),
]
VALID_STARTS = ["1 0.5 0\n", '{"a": 1, "x": [0.5, 0]}', "a,1\nx[1],0.5\nx[2],0\n"]


@pytest.fixture(scope="module")
def problem():
    return ccpa_dsl.compile_source("var a, x[2] in [0, 1] minimize a + sum(x)")


def test_start_files(tmp_path, problem):
    """Random pieces hardly ever make a valid file, so they are also put into valid ones."""
    accepted = set()

    @settings(max_examples=400)
    @given(
        st.sampled_from(["", *VALID_STARTS]),
        st.integers(0, 30),
        st.lists(st.sampled_from(START_PIECES), max_size=12),
    )
    def read_or_refuse_start(valid, place, pieces):
        text = valid[:place] + "".join(pieces) + valid[place:]
        (tmp_path / "start").write_text(text)
        with suppress(ModelError):
            x = read_start(tmp_path / "start", problem)
            assert x.shape == (3,) and ((x >= 0) & (x <= 1)).all()
            accepted.add(text)

    read_or_refuse_start()
    assert accepted > set(VALID_STARTS)


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\x93NUMPY\x01\x00"]), st.binary())
def test_any_bytes(mark, data):
    read_or_refuse(mark + data)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(6, 80), st.sampled_from(b"-019(),'{}:OUVS<>|[]\0\xff"))))
def test_damaged_npy_headers(changes):
    file = io.BytesIO()
    np.save(file, np.ones((2, 3)))
    data = bytearray(file.getvalue())
    for position, byte in changes[:3]:
        data[position] = byte
    read_or_refuse(bytes(data))


@settings(max_examples=300)
@given(
    values=st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(-1e20, 1e20), min_size=width, max_size=width), min_size=1, max_size=5
        )
    ),
    separator=st.sampled_from([",", ";", "\t", " ", ", "]),
    mark=st.sampled_from(".,"),
    title=st.sampled_from(["", "# 1 May, 2 runs\n", "Readings of May\n\n"]),
    header=st.booleans(),
    labels=st.booleans(),
)
def test_a_saved_table_is_read_right_or_called_ambiguous(
    values, separator, mark, title, header, labels
):
    rows = [[repr(value).replace(".", mark) for value in row] for row in values]
    rows = [[f"c{i}" for i in range(len(rows[0]))]] * header + rows
    rows = [["site"] * labels + row for row in rows]
    quote = '"' * (mark in separator)
    text = title + "".join(separator.join(quote + c + quote for c in row) + "\n" for row in rows)
    expected = np.array(values)
    for column, wanted in [(None, expected), ("c0", expected[:, 0])][: 1 + header]:
        try:
            with warnings.catch_warnings(action="error"):
                found = DataFile(text.encode(), "data").numbers(column).values
        except ModelWarning as warning:
            assert mark == "," or re.search("first row|ambiguous", warning.message)
        except ModelError as error:
            assert mark == "," and "ambiguous" in error.message
        else:
            assert found.ravel().tolist() == wanted.ravel().tolist()
