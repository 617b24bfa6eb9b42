"""What other callers of an AMPL solver send, and expect back."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

from ccpa_dsl.cli.ampl import main

HEADER = """{}
 1 0 1 0 0
 0 1
 0 0
 0 1 0
 0 0 0 1
 0 0 0 0 0
 0 1
 0 0
 0 0 0 0 0
"""
BODY = "O0 0\no5\nv0\nn2\nb\n0 2 9\nk0\nG0 1\n0 0\n"


def answer(folder, first="g3 1 1 0", suffix="", *arguments, name="m.sol"):
    (folder / "m.nl").write_text(HEADER.format(first) + suffix + BODY)
    outcome = CliRunner().invoke(main, [*arguments, str(folder / "m.nl"), "-AMPL"])
    assert outcome.exit_code == 0, outcome.output
    return (folder / name).read_text().partition("Options\n")[2].split("\n")


def test_vbtol_is_echoed_after_the_counts(tmp_path):
    lines = answer(tmp_path, "g3 1 3 0 1e-05")
    assert list(map(float, lines[:10])) == [5, 1, 3, 0, 0, 0, 1, 1, 1e-5, 2]


@pytest.mark.parametrize("name", ["sos", "sosno"])
def test_hints_and_sets_of_one_member_change_nothing(tmp_path, name):
    assert answer(tmp_path, suffix=f"S0 1 {name}\n0 1\n")[-2] == "objno 0 0"


def test_the_solution_goes_where_the_caller_says(tmp_path):
    assert answer(tmp_path, "g3 1 1 0", "", f"-o{tmp_path / 'x'}", name="x")[-2] == "objno 0 0"


def test_the_callers_own_highs_may_still_take_two_threads():
    script = """import ccpa_dsl, highspy
text = "var k[9] binary maximize (9 + sin(1..9)) @ k subject to (7 + cos(1..9)) @ k <= 30"
for search in ("global", "local"):
    ccpa_dsl.solve(ccpa_dsl.compile_source(text), search=search)
own = highspy.Highs()
own.setOptionValue("threads", 2)
own.addVar(0, 1)
assert own.run() == highspy.HighsStatus.kOk"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
