import io
import os

import numpy as np
import pytest

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.tables.data import DataFile
from ccpa_dsl.tables.table import parse_table


def saved(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "i2", "u1"])
@pytest.mark.parametrize("order", "CF")
def test_real_arrays_come_back_as_doubles(dtype, order):
    array = np.arange(24).reshape(2, 3, 4).astype(dtype, order=order)
    values = parse_table(saved(array), "a.npy")
    assert values.dtype == np.float64
    assert np.array_equal(values, array)


def test_one_row_or_one_column_gives_a_vector():
    for shape in ((1, 3), (3, 1)):
        assert parse_table(saved(np.ones(shape)), "a.npy").shape == (3,)


def test_a_field_is_a_column():
    array = np.array([(1, 2.5), (3, 4.5)], dtype=[("a", int), ("b", float)])
    assert DataFile(saved(array), "a.npy").numbers("b").values.tolist() == [2.5, 4.5]


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(ModelError, match="never unpickled"):
        parse_table(saved(np.array([Trap()])), "a.npy")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved(np.array([[1, 2], [np.nan, 4]])), r"a\.npy:2:1: error: element \[2, 1\] is nan"),
        (saved(np.ones(2, complex)), "not real numbers"),
        (saved(np.array(["1"])), "not real numbers"),
        (saved(np.ones(0)), "empty"),
        (saved(np.ones(4))[:-1], "cut short"),
        (saved(np.ones(4)).replace(b"(4,), }" + b" " * 12, b"(4000000000000,), }"), "limit"),
    ],
    ids=["nan", "complex", "text", "empty", "short", "huge"],
)
def test_other_arrays_are_refused(data, message):
    with pytest.raises(ModelError, match=message):
        parse_table(data, "a.npy")
