import numpy as np
import pytest

from benchmarks.reference import read_blocks
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.bench.instances import build_instance, write_generated
from ccpa_dsl.bench.suites import FUNCTIONS, select


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("1,4-7", [1, 4, 5, 6, 7]), (" 15, f02,2 - 3", [2, 3, 15]), (None, list(range(1, 16)))],
)
def test_selection(text, numbers):
    assert [function.number for function in select("cec2013", text)] == numbers


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("16", "no function 16"),
        ("0-3", "no function 0"),
        ("7-4", "backwards"),
        ("1,,2", "not a number"),
        ("1..3", "not a number"),
        ("", "not a number"),
    ],
)
def test_bad_selection_is_explained(text, cause):
    with pytest.raises(ModelError, match=cause):
        select("cec2013", text)


@pytest.mark.parametrize("name", ["cec2010/f11", "cec2010/f18", "cec2013/f05", "cec2013/f13"])
def test_generated_instance_has_its_minimum_of_zero_inside_the_box(name, tmp_path):
    function = FUNCTIONS[name]
    write_generated(function, tmp_path)
    best = np.full(function.size, np.nan)
    for block in read_blocks(function, tmp_path):
        best[block.columns] = block.shift + (block.base == "rosenbrock")
        if block.rotation is not None:
            assert np.allclose(block.rotation @ block.rotation.T, np.eye(len(block.columns)))

    assert np.abs(best).max() <= function.bound
    assert build_instance(function, []).problem.objective(best) == pytest.approx(0, abs=1e-12)


def test_data_may_lie_in_a_folder_named_after_the_suite(tmp_path):
    function, inner = FUNCTIONS["cec2013/f12"], tmp_path / "cec2013"
    inner.mkdir()
    write_generated(function, inner)
    assert build_instance(function, [tmp_path]).digest == build_instance(function, [inner]).digest
