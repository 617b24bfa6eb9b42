"""Open params and fixed variables, through the commands."""

from pathlib import Path

import pytest


def test_a_module_takes_its_inputs(ccpa_compile, ccpa_run):
    ccpa_compile("mixed.obj", "--input", "centre")
    Path("mixed.obj").unlink()
    assert ccpa_run.json("mixed_compiled.py")["variables"]["a"] == pytest.approx(0.25)
    new = ccpa_run.json("mixed_compiled.py", "-D", "centre=-1/2")
    assert new["variables"]["a"] == pytest.approx(-0.5) and new["status"] == "optimal"


def test_a_module_refuses_any_other_param(ccpa_compile, ccpa_run):
    ccpa_compile("mixed.obj")
    assert "--input centre" in ccpa_run.refusal("mixed_compiled.py", "-D", "centre=0")


def test_an_input_must_be_a_param(ccpa_compile):
    assert "did you mean `centre`" in ccpa_compile.refusal("mixed.obj", "--input", "center")


@pytest.mark.parametrize("model", ["mixed.obj", "mixed_compiled.py"])
def test_variables_can_be_fixed(ccpa_compile, ccpa_run, model):
    ccpa_compile("mixed.obj")
    found = ccpa_run.json(model, "--fix", "a=1/2", "--fix", "p[2,1]=2", "--fix", "x=[0, 1, 2]")
    variables = found["variables"]
    assert (variables["a"], variables["p"][1][0], variables["x"]) == (0.5, 2, [0, 1, 2])
    assert "a=1/2" in found["options"]["fix"]


@pytest.mark.parametrize(
    ("text", "words"), [("a", "needs a name and a number"), ("a=3", "cannot be fixed at 3")]
)
def test_a_bad_fix_is_refused(ccpa_run, text, words):
    assert words in ccpa_run.refusal("mixed.obj", "--fix", text)


SWEPT = "param s = 0 param top = 9 var x in [0, top] minimize (x - s)^2"


def test_a_sweep_has_a_row_for_each_case(ccpa_run):
    Path("m.obj").write_text(SWEPT)
    Path("cases.csv").write_text("name;s;top\nlow;1,5;9\nhigh;7;4\n")
    found = ccpa_run.json("m.obj", "--sweep", "cases.csv", "--search", "local", "-o", "r.csv")
    assert found["columns"]["x"] == pytest.approx([1.5, 4]) and found["columns"]["s"] == [1.5, 7]
    assert Path("r.csv").read_text().splitlines()[0] == "s,top,fun,status,success,x"


def test_a_sweep_names_its_faults(ccpa_run):
    Path("m.obj").write_text(SWEPT)
    Path("cases.csv").write_text("top,S\n3,1\n-1,1\n")
    run = ccpa_run("m.obj", "--sweep", "cases.csv", status=3)
    assert "case 2:" in run.stdout and "1 of 2 cases" in run.stdout and "`S` sets no" in run.stderr
    Path("cases.csv").write_text("a,b\n1,2\n")
    assert "no column names a param" in ccpa_run("m.obj", "--sweep", "cases.csv", status=2).stderr
