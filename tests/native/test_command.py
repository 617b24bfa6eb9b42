"""What CC may say."""

import shutil
import sys

import pytest

from ccpa_dsl.codegen.native.toolchain import find_toolchain
from ccpa_dsl.engine.backend import choose
from tests.support.models import compiled


@pytest.mark.parametrize("command", ["env cc", "cc -Ofast", "clang"])
def test_a_wrapper_fast_arithmetic_and_clang(command, monkeypatch):
    if not shutil.which(command.split()[0]):
        pytest.skip("it is not installed")
    monkeypatch.setenv("CC", command)
    assert "__FAST_MATH__" not in find_toolchain().identity
    assert sys.float_info.min / 2 > 0


def test_a_compiler_that_fails_gets_one_warning(monkeypatch):
    monkeypatch.setenv("CC", "false")
    problem = compiled("var x in [0, 1] minimize sin(9*x)")
    with pytest.warns(RuntimeWarning, match="stays on NumPy") as caught:
        chosen = {choose("auto", problem, problem.independent_blocks, 99, "numpy") for _ in "ab"}
    assert chosen == {"numpy"} and len(caught) == 1
