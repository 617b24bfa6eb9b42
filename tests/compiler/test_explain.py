import numpy as np
import pytest

from ccpa_dsl import ModelError, compile_source

MODEL = """var x[8], u in [-1, 1]
minimize sum((x[i] - x[i+1])^2 for i in 1..6)
       + sin(x[2] + x[6])
       + x[7] * u
       + x[8]^2"""


def steps(chain):
    return [(link.first, link.second, link.rule, link.line) for link in chain]


def test_the_chain_is_the_shortest():
    assert steps(compile_source(MODEL).explain("x[1]", "u")) == [
        ("x[1]", "x[2]", "power", 2),
        ("x[2]", "x[6]", "trigonometric", 3),
        ("x[6]", "x[7]", "power", 2),
        ("x[7]", "u", "product", 4),
    ]


def test_no_chain_and_the_empty_chain():
    problem = compile_source(MODEL)
    assert problem.explain("x[8]", "u") is None
    assert problem.explain("u", "u") == []


@pytest.mark.parametrize("term", ["sum(cumsum(x)^2)", "sum((A @ x)^2)", "sum(x)^2"])
def test_two_leaves_of_one_term_are_one_step_apart(term):
    problem = compile_source(
        f"param A = 0 var x[5] in [-1, 1] minimize {term}", {"A": np.ones((5, 5))}
    )
    assert steps(problem.explain("x[5]", "x[3]")) == [("x[5]", "x[3]", "power", 1)]
    assert problem.interactions().toarray().all()


def test_safe_rules_give_their_own_reason():
    problem = compile_source("var x, y in [-1, 1] minimize exp(x + y) + x^2", rules="safe")
    assert steps(problem.explain("x", "y")) == [("x", "y", "shared", 1)]


def test_lines_survive_in_a_formula_written_term_by_term():
    terms = "\n + ".join(f"sin(x[{i}] + {i}*x[{i + 1}])" for i in range(1, 120))
    problem = compile_source(f"var x[120] in [-1, 1] minimize\n{terms}")
    assert [link.line for link in problem.explain("x[70]", "x[73]")] == [71, 72, 73]


@pytest.mark.parametrize("name", ["v", "x", "x[0]", "x[9]", "x[1,1]", "u[1]", "x[1"])
def test_a_wrong_name_is_refused(name):
    with pytest.raises(ModelError, match=r"no variable|not one element"):
        compile_source(MODEL).explain(name, "u")
