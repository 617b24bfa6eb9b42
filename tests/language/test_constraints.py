"""Declarations and constraints, as the front end hands them on."""

import numpy as np
import pytest
from hypothesis import assume, given

from ccpa_dsl.ir.nodes import ordered
from tests.support.effort import examples
from tests.support.evaluation import Evaluation
from tests.support.models import compiled, lowered, points
from tests.support.programs import programs

INF = np.inf
HEAD = "param c = [1, 2, 3] var x[3] in [-9, 9]\n"
X = np.array([2.0, 5.0, 7.0])


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ("var a", (-INF, INF, False, np.nan)),
        ("var a in [0, inf] start 1.5", (0, INF, False, 1.5)),
        ("var a in [-inf, -1/0 < 0]", (-INF, 1, False, np.nan)),
        ("var a in [-0.5, 7.9] integer start 2.2", (0, 7, True, 2)),
        ("var a in [0.1*3*10, 0.7*10 + 0.1*7 - 0.7] integer", (3, 7, True, np.nan)),
        ("var a binary", (0, 1, True, np.nan)),
        ("var a in [1, 5] binary", (1, 1, True, np.nan)),
        ("var a\n  integer\n  start -3", (-INF, INF, True, -3)),
    ],
)
def test_a_declaration(declaration, expected):
    domain = lowered(f"{declaration} minimize a").domain
    found = domain.lower[0], domain.upper[0], domain.integer[0], domain.start[0]
    np.testing.assert_array_equal(found, expected)


def test_a_start_broadcasts_and_is_moved_into_the_box():
    model = lowered("var p[2, 2] in [0, 4] start [1, 5] minimize 1")
    assert model.domain.start.tolist() == [1, 4, 1, 4]
    assert "p[1,2] starts at 5, outside its box [0, 4]" in model.warnings[0].message


def test_no_new_word_is_reserved():
    model = lowered(
        "param start = 2 param inf = 3 param labels = 1 var integer, binary, to integer start start"
        " var gamma in [labels, inf] start start subject to to: to <= binary + integer"
    )
    assert [variable.name for variable in model.variables] == ["integer", "binary", "to", "gamma"]
    assert model.domain.upper[-1] == 3 and model.domain.start.tolist() == [2] * 4
    assert model.constraints.families[0].name == "to"


@pytest.mark.parametrize(
    ("statement", "shape", "lower", "body", "upper"),
    [
        ("sum(x) == 1", (), [0], [13], [0]),
        ("x ≥ c", (3,), [0] * 3, [1, 3, 4], [INF] * 3),
        ("0 <= x[1] - x[2] <= 3", (), [0], [-3], [3]),
        ("c >= x >= -inf", (3,), [-INF] * 3, [2, 5, 7], [1, 2, 3]),
        ("0 <= x[1] <= x[2]", (2,), [-INF] * 2, [-2, -3], [0, 0]),
        ("x <= [1, inf, 3]", (3,), [-INF] * 3, [1, 5, 4], [0, INF, 0]),
        ("x[i+1] - x[i] <= 1 for i in 1..2", (2,), [-INF] * 2, [2, 1], [0, 0]),
        ("x[i] == x[j] for i in 1..3 for j in 1..3 if i < j", (3,), [0] * 3, [-3, -5, -2], [0] * 3),
        ("x[1..2] == i for i in 1..2", (2, 2), [0] * 4, [1, 4, 0, 3], [0] * 4),
        ("x[1..i] == i for i in [2, 1, 2]", (5,), [0] * 5, [0, 3, 1, 0, 3], [0] * 5),
        ("0*x[1] <= 1 if c[1] == 1", (), [-INF], [-1], [0]),
        ("x[i] <= 1 for i in 1..0", (0,), [], [], []),
    ],
)
def test_the_rows_of_a_constraint(statement, shape, lower, body, upper):
    text = f"{HEAD}subject to c: {statement}"
    constraints = lowered(text).constraints
    assert [(family.name, family.shape) for family in constraints.families] == [("c", shape)]
    assert (constraints.lower.tolist(), constraints.upper.tolist()) == (lower, upper)
    assert compiled(text).constraint_values(X).tolist() == body


def test_two_lines_that_read_as_one_chain_get_a_warning():
    (warning,) = lowered(f"{HEAD}subject to\n  x[1] <= 1\n  -x[2] + x[3] <= 3").warnings
    assert "its own `subject to`" in warning.help


def test_unnamed_constraints_are_named_by_line():
    text = f"{HEAD}subject to x <= 1; subject to x[1] >= 0\n\nsubject to\n  x[2] >= 0"
    found = [(f.name, f.start, f.line) for f in lowered(text).constraints.families]
    assert found == [("line 2", 0, 2), ("line 2 (2)", 3, 2), ("line 4", 4, 4)]


def test_a_million_constraints_are_a_few_nodes():
    model = lowered("var x[1e6 + 1] subject to x[i+1] - x[i]^2 <= 0.1 for i in 1..1e6")
    assert model.constraints.body.shape == (10**6,)
    assert len(ordered([model.constraints.body.operand()])) == 4


def test_every_let_and_constant_vector_is_handed_on():
    model = lowered(f"{HEAD} let high = x > c let d = 2*c let k = 1 minimize k")
    assert {name: value.shape for name, value in model.values.items()} == {
        "high": (3,),
        "d": (3,),
        "k": (),
    }
    assert {name: v.tolist() for name, v in model.data.items()} == {"c": [1, 2, 3], "d": [2, 4, 6]}


@examples(10)
@given(programs(constraints=True))
def test_random_constraints_have_the_rows_of_the_interpreter(text):
    problem = compiled(text)
    (x,) = points(problem, 1)
    expected = Evaluation(text, x)
    lower, body, upper = np.array(expected.rows, float).reshape(-1, 3).T
    assert np.array_equal(problem.constraint_lower, lower)
    assert np.array_equal(problem.constraint_upper, upper)
    assume(expected.is_reliable)
    assert problem.constraint_values(x) == pytest.approx(body, rel=1e-6, abs=1e-6, nan_ok=True)
