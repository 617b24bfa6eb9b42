"""Data from files and from Python: gaps, labels, tables as params, and columns that broadcast."""

import numpy as np
import pandas as pd
import pytest

from ccpa_dsl.base.errors import ModelError
from tests.support.models import compiled, lowered, refusal

GAPPY = "t,y\n0,5\n1,\n2,3\n3,NA\n"
HEAD = 'param t = load("d.csv", "t") param y = load("d.csv", "y") var a, x[4] in [-9, 9]\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "d.csv").write_text(GAPPY)
    (tmp_path / "s.csv").write_text("site,y\nlow,1\nhigh,2\nlow,3\n")
    return tmp_path


@pytest.mark.parametrize(
    "statement",
    [
        "minimize sum((a*t - y)^2)",
        "minimize a + mean(y)",
        "minimize a + max(y)",
        "minimize a + sum(0*y)",
        "minimize a + sum(y^0)",
        "minimize a + sum(y > 4)",
        "minimize sum(x < y)",
        "minimize sum(where(y > 4, x, 0))",
        "minimize sum(where(y[i] > 4, a, 0) for i in 1..4)",
        "minimize sum(where(x > 0, y, 0))",
        "minimize sum(a for i in 1..4 if y[i] > 4)",
        "minimize sum(a for i in 1..4 if y[i] > 4 or i == 1)",
        "minimize x @ y",
        "minimize ([y, t] @ x)[1]",
        "minimize cumsum(x + y)[3] + cumprod(y)[3]",
        "minimize logsumexp(x*y)",
        "minimize interp(y[2], t, t) + a",
        "minimize interp(a, t, y)",
        "minimize x[y[2]]",
        "minimize " + " + ".join(f"a*y[{1 + i % 2}]" for i in range(300)),
        "var z[4] in [0, y] minimize a",
        "var z[4] start y minimize a",
        "subject to x <= y",
    ],
    ids=lambda text: text[:50],
)
def test_a_gap_that_is_used_is_an_error_at_its_cell(folder, statement):
    error = refusal(HEAD + statement, folders=[folder])
    assert (error.file, error.line, error.column) == (str(folder / "d.csv"), 3, 2)
    assert error.message.startswith("row 3, column 2 (y) has no value")
    assert "on line 2 of model.obj" in error.message and "isnan(" in error.help


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("sum(a*y[i] for i in 1..4 if not isnan(y[i]))", 16),
        ("sum(a*v for v in y if v > 4 and not isnan(v))", 10),
        ("sum(where(isnan(y), 0, (x - y)^2))", 10),
        ("sum(where(not isnan(y) and y < 4, x, 0))", 2),
        ("sum((a*y)[[1, 3]]) + sum(isnan(2*y))", 18),
        ("cumsum(x*y)[1] + ([t, y] @ x)[1]", 22),
        ("a + (0/0 > 1)", 2),
    ],
)
def test_a_gap_that_is_left_out_is_no_fault(folder, formula, expected):
    problem = compiled(f"{HEAD}minimize {formula}", data=folder)
    assert problem.objective(np.full(5, 2.0)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "y",
    [
        [1, np.nan, 3],
        [1, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
    ],
)
def test_a_param_may_have_gaps(y):
    error = refusal("param y = 0 var a minimize sum(a - y)", {"y": y})
    assert error.message.startswith("row 2 of the value given for `y` has no value")
    assert "if not isnan(y[i])" in error.help
    text = "param y = 0 var a minimize sum(v for v in y if not isnan(v))"
    assert lowered(text, {"y": y}).objective.values == 4


def test_labels_index_variables_and_keep_their_key(folder):
    text = 'param s = labels("s.csv", "site") var a[max(s)] minimize sum(a[s])'
    model = lowered(text, folders=[folder])
    assert model.labels == {"site": ("low", "high")} and model.data["s"].tolist() == [1, 2, 1]
    problem = compiled(text, params=pd.DataFrame({"s": ["b", "b", "a"]}))
    assert dict(problem.label_keys) == {"s": ("b", "a")}
    assert problem.objective(np.array([1.0, 10])) == 12


def test_a_doubt_about_a_table_is_one_warning_of_the_model(tmp_path):
    (tmp_path / "d.csv").write_text("t,y\n1,2.5\n#2,3.5\n3,4.5\n")
    (warning,) = lowered(f"{HEAD}minimize a", folders=[tmp_path]).warnings
    assert (warning.file, warning.line) == (str(tmp_path / "d.csv"), 3)


FIT = "param t = 0 param y = 0 var a minimize sum((a*exp(t) - y)^2)"
FRAME = pd.DataFrame({"when": ["May", "June"], "y": [3, 4], "t": [0.5, 1.5]}, index=[7, 2])


@pytest.mark.parametrize("table", [FRAME, FRAME.to_records(), dict(FRAME[["t", "y"]])])
def test_params_may_be_a_table(table):
    problem = compiled(FIT, params=table)
    assert problem.objective(np.ones(1)) == pytest.approx(sum((np.exp([0.5, 1.5]) - [3, 4]) ** 2))
    assert not problem.warnings


def test_a_column_that_almost_names_a_param_is_not_passed_over_in_silence():
    (warning,) = compiled(FIT, params=FRAME.rename(columns={"t": "T "})).warnings
    assert warning.help == "did you mean `t`?"
    with pytest.raises(ModelError, match="no param of that name"):
        compiled(FIT, params=FRAME[["when"]])


def test_a_column_beside_a_vector_keeps_its_meaning_and_warns():
    params = {"t": FRAME[["t"]], "y": FRAME["y"]}
    (warning,) = lowered(FIT, params).warnings
    assert "`t` has shape (2, 1)" in warning.message and "2 x 2" in warning.message
    assert compiled(FIT, params=params).objective(np.zeros(1)) == 2 * 25
    meant = "param y = [1, 2] param t = transpose([y]) var a minimize sum(a*t - y)"
    assert not lowered(meant).warnings


def test_the_hash_of_the_inputs_is_that_of_the_first_release(folder):
    text = 'param n = 1 param y = load("s.csv", "y") var a in [0, n] minimize a*sum(load("s.csv"))'
    assert lowered(text, {"n": 2}, [folder]).inputs == "e4a9c463dbea85eda4739d61a352c7d7"
