"""The N-Sep rules and the safe rules, one case at a time."""

import numpy as np
import pytest

from ccpa_dsl import compile_source
from ccpa_dsl.base.errors import Source
from ccpa_dsl.frontend.obj.lowering import lower
from ccpa_dsl.frontend.obj.syntax import parse
from ccpa_dsl.grouping import graph
from ccpa_dsl.grouping.paper import paper_links
from ccpa_dsl.grouping.rules import NSEP
from ccpa_dsl.ir.nodes import ordered

pytestmark = pytest.mark.filterwarnings("ignore::ccpa_dsl.ModelWarning")


def groups(formula, rules="paper", box="[1, 2]", names="x, y, z", **params):
    head = "".join(f"param {name} = 0\n" for name in params)
    problem = compile_source(f"{head}var {names} in {box} minimize {formula}", params, rules)
    return " ".join("".join(problem.names[i] for i in group) for group in problem.groups)


def paper_labels(formula):
    """PAVG alone: the later stages rely on its rules, so they cannot run with one removed."""
    source = Source("<model>", f"var x, y, z in [1, 2] minimize {formula}")
    nodes = ordered([lower(parse(source), source, {}, []).objective.operand()])
    return graph.pavg(nodes, paper_links(nodes), 3).labels.tolist()


LINKING = {
    "product": ["x*y", "exp(x)*y", "prod([x, y])", "(x + 1)*(2*y)"],
    "quotient": ["x/y", "exp(x)/y"],
    "reciprocal": ["1/(x + y)", "3/exp(x + y)"],
    "trigonometric": [f"{f}(x + y)" for f in ("sin", "cos", "sec", "csc")],
    "inverse-trigonometric": [
        f"{f}(x + y)" for f in ("asin", "acos", "atan", "acot", "asec", "acsc", "arcsin")
    ],
    "power": ["(x + y)^2", "(x + y)^3", "(x + y)^-1", "(x + y)^0.25", "x^y"],
    "other": [
        *[f"{f}(x + y)" for f in ("abs", "sign", "floor", "ceil", "sinh", "cosh", "tanh")],
        *["max(x, y)", "min([x, y])", "norm([x, y])", "mod(x + y, 2)", "atan2(x, y)"],
        *["where(x > 1, y, 0)", "where(x > y, 1, 0)"],
    ],
}
CASES = [(rule, formula) for rule, formulas in LINKING.items() for formula in formulas]


def test_every_rule_has_cases():
    assert set(LINKING) == set(NSEP)


@pytest.mark.parametrize(("rule", "formula"), CASES)
def test_a_rule_links_and_nothing_else_does(rule, formula, monkeypatch):
    assert groups(f"{formula} + z") == "xy z"
    assert paper_labels(f"{formula} + z") == [0, 0, 1]
    monkeypatch.delitem(NSEP, rule)
    assert paper_labels(f"{formula} + z") == [0, 1, 2]


@pytest.mark.parametrize(
    "formula",
    [
        *[f"{f}(x + y)" for f in ("exp", "log", "ln", "log2", "log10", "sqrt", "tan", "cot")],
        *["x - y", "-(x + y)", "3*(x + y)/7", "mean([x, y])", "sum(cumsum([x, y]))"],
        *["2^(x + y)", "log(x + y, 3)", "(x + y)^1", "(x + y)^0.5", "sum([x + y, x]^[0.5, 2])"],
        *["exp(x)*exp(y)", "2*exp(x)*3^y", "exp(x)/exp(y)", "prod(exp([x, y]))"],
        *["0*x*y + x + y", "sum([x, 2] * [3, y])", "where(1 > 2, x*y, x + y)", "[x*y, x + y][2]"],
        *["sum([0, 1] * [x*y, y]) + x", "cumsum([x, y])[1]^2 + y", "(x*y)^0 + x + y"],
    ],
)
def test_what_links_nothing(formula):
    assert groups(f"{formula} + z") == "x y z"


def test_the_papers_example():
    text = "x1*x2 + sin(x1 + x3) - tan(x4 + x5) + exp(x5)*exp(x6)"
    source = f"var x1, x2, x3, x4, x5, x6 in [-0.7, 0.7] minimize {text}"
    paper, safe = compile_source(source), compile_source(source, rules="safe")
    assert [g.tolist() for g in paper.groups] == [[0, 1, 2], [3], [4], [5]]
    assert paper.coupled == [[1, 2, 3]]
    assert [g.tolist() for g in safe.groups] == [[0, 1, 2], [3, 4, 5]]
    assert safe.coupled == []


@pytest.mark.parametrize(
    ("formula", "box", "expected"),
    [
        ("exp(x + y) + z^2", "[-1, 1]", "x y z"),
        ("exp(x + y) + (x - 1)^2 + z", "[-1, 1]", "xy z"),
        ("exp(x + y) - 2*exp(x + y) + z", "[-1, 1]", "xy z"),
        ("exp(x + sin(y*z))", "[-1, 1]", "x yz"),
        ("tan(x + y) + z", "[-0.7, 0.7]", "x y z"),
        ("tan(x + y) + z", "[-1, 1]", "xy z"),
        ("log(x + y) + z", "[-1, 2]", "xy z"),
        ("(x + y)^2 + z", "[1, 2]", "x y z"),
        ("(x + y)^2 + z", "[-1, 2]", "xy z"),
        ("1/(x + y) + z", "[-1, 2]", "xy z"),
        ("sin(x + y) + z", "[0, 0.7]", "x y z"),
        ("sin(x + y) + z", "[0, 4]", "xy z"),
        ("(1 + x^2)*(2 + sin(y))*(z - 5)", "[-1, 1]", "x y z"),
        ("(1 + x^2)*(2 + sin(y))*(3 + y + z)", "[-1, 1]", "x yz"),
        ("x*y + z", "[0, 1]", "xy z"),
        ("x*y + z", "[1, 2]", "x y z"),
        ("x*y + x + z", "[1, 2]", "xy z"),
        ("max(x + y, 0) + z", "[-1, 1]", "xy z"),
        ("floor(x + y) + z", "[1, 2]", "xy z"),
        ("(-2)^(x + y) + z", "[1, 2]", "xy z"),
        ("norm([x, y, z] - 3)", "[-9, 9]", "x y z"),
        ("exp(1000*x)*exp(1000*y) + z", "[-1, 0]", "x y z"),
    ],
)
def test_safe_rules(formula, box, expected):
    assert groups(formula, "safe", box) == expected


@pytest.mark.parametrize("rules", ["paper", "safe"])
def test_zeros_in_a_matrix_link_nothing(rules):
    matrix = np.array([[1, 0, 2, 0], [0, 3, 0, 0], [4, 0, 5, 0], [0, 0, 0, 0]])
    found = groups("sum((A @ [a, b, c, d])^2)", rules, "[-1, 1]", "a, b, c, d", A=matrix)
    assert found == "ac b d"


def test_only_the_rows_in_use_link():
    matrix = np.array([[1, 1, 0], [0, 1, 1]])
    assert groups("(A @ [x, y, z])[1]^2 + z", A=matrix) == "xy z"


def test_a_term_is_a_star_and_lone_variables_stay_out():
    problem = compile_source("var x[9] in [-1, 1] minimize sin(sum(x[2..7])) + sum(x^2)")
    assert sorted(problem.graph.edges) == [("x[2]", f"x[{i}]") for i in range(3, 8)]
    assert problem.graph.edges["x[2]", "x[5]"] == {"rule": "trigonometric", "line": 1}


def test_large_graphs_give_the_same_components(monkeypatch):
    edges = np.random.default_rng(0).integers(0, 500, (300, 2))
    with_networkx = graph.components(edges, 500)
    monkeypatch.setattr("ccpa_dsl.numerics.components._NETWORKX_EDGES", 0)
    assert 1 < with_networkx.max() < 499
    assert np.array_equal(graph.components(edges, 500), with_networkx)
