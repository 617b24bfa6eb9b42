"""The conflict of an infeasible model."""

import json
import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

import ccpa_dsl
from ccpa_dsl.output.results import result_document, to_json

RAMP = """param T = 24
param demand = 80 + 10*sin(1..T) + 45*((1..T) == 17)
var g[T] in [0, 150]
var s[T] in [0, 10]
minimize sum(g^2) + sum(s)
subject to meet: g + s == demand
subject to ramp: -12 <= g[t+1] - g[t] <= 12 for t in 1..T-1
subject to fuel: sum(g) <= 5000
"""


def solved(text, params=None, **options):
    problem = ccpa_dsl.compile_source(text, params=params)
    return ccpa_dsl.solve(problem, **{"seed": 1, "max_evals": 3000} | options)


def test_a_ramp_conflicts_with_two_demands_and_two_bounds():
    result = solved(RAMP)
    conflict = result.conflict
    assert conflict == ("meet[17]", "meet[18]", "ramp[17]", "s[17] <= 10", "s[18] >= 0")
    assert conflict.proved and conflict.lines == (6, 6, 7, 4, 4)
    assert pickle.loads(pickle.dumps(conflict)).lines == conflict.lines
    for text in (repr(result), result._repr_html_()):
        assert "cannot hold together (proved)" in text and "line 7" in text
    stored = json.loads(to_json(result_document(result, {})))["conflict"]
    assert stored == {"names": list(conflict), "lines": [6, 6, 7, 4, 4], "proved": True}


@pytest.mark.parametrize(
    ("declared", "rows", "names", "proved"),
    [
        ("x, y", ["x^2 + y^2 <= 1", "x <= 7", "x + y >= 3"], ("a", "c"), True),
        ("x, y in [0, 1]", ["x*y >= 2", "x <= y"], None, True),
        ("x, y", ["sqrt(x) <= 5", "x + y <= -3", "x + y >= 0"], ("b", "c"), True),
        ("x, y in [0, 9] integer", ["0.2 <= x <= 0.8", "y <= 5"], ("a", "x integer"), True),
        ("x, y", ["x >= y", "1 >= 2"], ("b",), True),
        ("x, y, z binary", ["x + y == 1", "y + z == 1", "x + z == 1"], None, False),
    ],
)
def test_kinds_of_conflict(declared, rows, names, proved):
    lines = "\n".join(f"subject to {name}: {row}" for name, row in zip("abc", rows, strict=False))
    conflict = solved(f"var {declared}\nminimize x^2 + y^2\n{lines}").conflict
    assert conflict.proved == proved and conflict == (names or conflict)


def test_a_feasible_model_has_none_even_if_no_point_was_found():
    text = "var x, y in [-9, 9]\nminimize x\nsubject to x^3 + sin(y) == 5\nsubject to x*y == 2"
    assert solved(text).conflict is None
    assert solved(text, max_evals=2).conflict is None


def test_a_fixed_variable_is_a_bound():
    text = "var x, y in [0, 5]\nminimize x\nsubject to a: x + y >= 7"
    assert solved(text, fix={"x": 1}).conflict == ("a", "x <= 1", "y <= 5")


@pytest.mark.parametrize("seed", range(5))
def test_a_linear_conflict_is_infeasible_and_irreducible(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(30, 4)), rng.normal(size=30) - 1
    text = "param A = 0\nparam b = 0\nvar x[4]\nminimize sum(x)\nsubject to r: A @ x <= b"
    conflict = solved(text, {"A": a, "b": b}).conflict
    rows = [int(name[2:-1]) - 1 for name in conflict]

    def is_infeasible(kept):
        return linprog(np.zeros(4), a[kept], b[kept], bounds=(None, None)).status == 2

    assert conflict.proved and is_infeasible(rows)
    assert not any(is_infeasible(np.delete(rows, i)) for i in range(len(rows)))
