"""`match`, the warnings about labels, joins and sparse params."""

import numpy as np
import pytest
import scipy.sparse

from ccpa_dsl.api.many import solve_many
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.compiler import compile_source
from ccpa_dsl.frontend.obj.lowering import joins
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.runtime.storage import load_module, save_module
from tests.support.models import lowered

pytestmark = pytest.mark.filterwarnings("ignore::ccpa_dsl.base.errors.ModelWarning")

TABLES = """
param plant = labels("plants.csv", "plant")  param supply = load("plants.csv", "supply")
param src = labels("routes.csv", "plant")  param same = labels("same.csv", "plant")
var y[2], x
"""
NETWORK = """
param n = 1  param tail = [1]  param head = [1]  param w = [1]  param id = [1]
param L = len(tail)
var x[L] in [-2, 2]
minimize sum(sin(i)*({} - 1)^2 for i in 1..n)
"""
SPELLINGS = [
    "sum(x[l] for l in 1..L if tail[l] == i)",
    "sum(x[l]*i for l in 1..L if id[i] == head[l] + 1)",
    "prod(x[l] for l in 1..L if w[l] > 0 and (i == tail[l] and l != i))",
    "sum(x[l] for l in 1..L if l > 1 if i > 1 and tail[l-1] == id[i-1])",
    "sum(x[l] for l in 1..L if tail[l] == i and head[l] == id[i])",
    "sum(x[l] for l in 1..L if tail[l] == i or head[l] == i and w[l] > 0)",
    "sum(x[l]*k for l in 1..L for k in 1..2 if tail[l] == i and head[l] > k)",
    "sum(x[l] for j in 1..n for l in 1..L if tail[l] == i and head[l] == j)",
    "sum(x[l] for l in 1..L if tail[l] - i == 0)",
    "sum(x[l] for l in 1..L if not (tail[l] != i))",
    "sum(t*x[1] for t in tail if t == i)",
    "sum([x[l] for l in 1..L if tail[l] == i]^2)",
    "sum(x[l] for l in 1..L if tail[l] == i + 100000000)",
]
FACTORS = [
    "sum((tail[l] == i)*x[l] for l in 1..L)",
    "sum(w[l]*((tail[l] == i) - (head[l] == i))*x[l] for l in 1..L)",
    "sum(where(i == tail[l], x[l], 0) for l in 1..L)",
    "sum(i*x*(tail == i)/w)",
    "sum(where(tail == id[i], x, 0))",
    "sum((tail == -i)*x)",
    "(tail == i) @ x",
    "(x^2) @ (i == head)",
]


def network(seed, nodes, arcs):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(1, nodes + 1, (2, arcs))
    ids = rng.integers(1, nodes + 1, nodes)
    return {"n": nodes, "tail": tail, "head": head, "w": rng.normal(size=arcs), "id": ids}


def value(expression, **params):
    declared = "".join(f"param {name} = 0\n" for name in params)
    return lowered(f"{declared}param v = {expression}\nvar x minimize x", params).params["v"]


@pytest.fixture
def with_tables(tmp_path):
    (tmp_path / "plants.csv").write_text("plant,supply\nA,10\nB,20\n")
    (tmp_path / "routes.csv").write_text("plant,other\nB,B\nA,C\nB,A\n")
    (tmp_path / "same.csv").write_text("plant,cost\nA,1\nA,2\nB,3\n")
    return lambda text: compile_source(f"{TABLES}minimize x + sum(y) + {text}", data=tmp_path)


def test_match_by_value():
    assert value("match([[30, 10], [10, 20]], [10, 30, 20])").tolist() == [[2, 1], [1, 3]]
    assert value("[match(2, [i, 3 - i]) for i in 1..2]").tolist() == [2, 1]


def test_a_def_may_be_called_match():
    model = lowered("def match(a) = 2*a  param v = match(4)  var x minimize x")
    assert model.params["v"] == 8


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("match([1, 7], [1, 2])", "7 is not among the keys .* element 2"),
        ("match(1, [])", "1 is not among the keys"),
        ("match(1, [1, 5, 5])", "key 5 is repeated"),
        ("match(1, 1)", "must be a vector"),
        ("match(x, [1])", "depends on a variable"),
        ("match(1j, [1])", "`match` must be real"),
        ("match(src, same)", "key `A` is repeated"),
        ('match(labels("routes.csv", "other"), plant)', "`C` is not among the keys"),
    ],
)
def test_match_refuses(with_tables, call, words):
    with pytest.raises(ModelError, match=words):
        with_tables(f"sum({call})")


@pytest.mark.parametrize(
    "rows",
    [
        "match(src, plant)",
        "[match(s, plant) for s in src]",
        "match([src[r] for r in 1..3], plant)",
        "match([src[1], src[2], src[3]], plant)",
    ],
)
def test_match_by_text(with_tables, rows):
    problem = with_tables(f"supply[{rows}] @ [1, 10, 100]")
    assert problem.objective(np.zeros(3)) == 2120 and not problem.warnings


@pytest.mark.parametrize(
    ("term", "count"),
    [
        ("sum(x for p in 1..2 for r in 1..3 if src[r] == plant[p])", 1),
        ("sum(src != plant[1])", 1),
        ("sum(supply[src])", 1),
        ("sum(y[s] for s in src)", 1),
        ("sum(match(src, [1, 2]))", 1),
        ("sum(supply[same]) + sum(same == plant[1]) + sum(src == src[1])", 0),
    ],
)
def test_labels_that_are_numbered_differently_warn(with_tables, term, count):
    assert len(with_tables(term).warnings) == count


def test_an_index_warns_of_labels_that_are_given_later():
    text = """param src = labels("a.csv", "p")  param s = [10, 20][src]
              param plant = labels("b.csv", "p")  var x  minimize x"""
    (warning,) = lowered(text, {"src": ["B", "A", "B"], "plant": ["A", "B"]}).warnings
    assert "1 is `B` in one and `A` in the other" in warning.message


def test_new_labels_are_matched_again(with_tables):
    problem = with_tables("supply[match(src, plant)] @ [1, 10, 100]")
    for texts, expected in (("ABA", 1210), ("BAB", 2120)):
        assert problem.with_params({"src": list(texts)}).objective(np.zeros(3)) == expected


@pytest.mark.parametrize("term", SPELLINGS + FACTORS)
@pytest.mark.parametrize("seed", range(4))
def test_a_join_agrees_with_a_scan(monkeypatch, term, seed):
    text, params = NETWORK.format(term), network(seed, 3 + 2 * seed, 14)
    monkeypatch.setattr(joins, "MASKED_FROM", 0)
    joined = compile_source(text, params)
    for module in ("joins", "functions"):
        monkeypatch.setattr(f"ccpa_dsl.frontend.obj.lowering.{module}.may_join", lambda _: False)
    scanned = compile_source(text, params)
    x = np.random.default_rng(seed).uniform(-2, 2, 14)
    assert joined.objective(x) == pytest.approx(scanned.objective(x), rel=1e-12)
    assert list(map(list, joined.groups)) == list(map(list, scanned.groups))


@pytest.mark.parametrize("term", [one for one in SPELLINGS + FACTORS if "for j" not in one])
def test_a_join_never_makes_all_pairs(term):
    model = lowered(NETWORK.format(term), network(0, 10_000, 30_000))
    assert all(node.size < 200_000 for node in ordered([model.objective.operand()]))


def test_a_gap_in_a_key_is_an_error_unless_it_is_tested():
    count = "[sum(1 for l in 1..3 if {}t[l] == i) for i in 1..2]"
    assert value(count.format("not isnan(t[l]) and "), t=[2, np.nan, 2]).tolist() == [0, 2]
    with pytest.raises(ModelError, match=r"row 2 .* has no value"):
        value(count.format(""), t=[2, np.nan, 2])


@pytest.mark.parametrize("term", [SPELLINGS[0], FACTORS[0], FACTORS[3]])
def test_new_keys_are_joined_again(monkeypatch, term):
    monkeypatch.setattr(joins, "MASKED_FROM", 0)
    text, params, x = NETWORK.format(term), network(0, 5, 9), np.linspace(-1, 1, 9)
    problem = compile_source(text, params)
    for seed in (1, 2):
        new = {name: network(seed, 5, 9)[name] for name in ("tail", "w")}
        expected = compile_source(text, params | new).objective(x)
        assert problem.with_params(new).objective(x) == pytest.approx(expected)


@pytest.mark.parametrize(
    "term",
    [
        "A @ x",
        "x[1..4] @ A",
        "transpose(A) @ (A @ x)",
        "-A @ x + 2*A/3 @ x",
        "A @ transpose([x, x^2])",
        "[x[1..4], x[2..5]] @ A",
        "[A @ (x + i) for i in 1..3]",
        "sum(A)*x + sum(A, 1) + sum(A, 2)[2]",
        "A @ transpose(A) @ x[1..4]",
        "A[2]*x + len(A)",
        "abs(A @ (x + 1j))",
    ],
)
def test_a_sparse_param_agrees_with_a_dense_one(term):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 5)) * (rng.random((4, 5)) < 0.5) * [[1], [1], [0], [1]]
    text = f"param A = 0  var x[5] in [-1, 1]  minimize sum(sin(({term}) + 1))"
    x = rng.random(5)
    expected = compile_source(text, {"A": matrix}).objective(x)
    problem = compile_source(text, {"A": scipy.sparse.csc_array(2 * matrix)})
    changed = problem.with_params({"A": scipy.sparse.coo_matrix(matrix)})
    assert changed.objective(x) == pytest.approx(expected)


def test_a_large_sparse_param_is_never_filled_in():
    text = "param A = 0  param B = transpose(A)  var x[len(A)]  minimize sum({})"
    params = {"A": scipy.sparse.eye_array(50_000)}
    assert lowered(text.format("B @ x + sum(A, 1)"), params).objective.shape == ()
    with pytest.raises(ModelError, match="use of a sparse matrix"):
        lowered(text.format("A[1] @ x"), params)


@pytest.mark.parametrize(("entry", "words"), [(np.nan, "row 1, column 2"), (1j, "must be real")])
def test_bad_sparse_entries_are_refused(entry, words):
    with pytest.raises(ModelError, match=words):
        value("sum(A)", A=scipy.sparse.csr_array([[0, entry]]))


def test_many_cases_share_a_sparse_param():
    text = "param A = 0  param b = 1  var x[2] in [-9, 9]  minimize sum((A @ x - b)^2)"
    problem = compile_source(text, {"A": 2 * scipy.sparse.eye_array(2)})
    assert solve_many(problem, {"b": [2, 4]}).x == pytest.approx(np.array([[1, 1], [2, 2]]))
    with pytest.raises(ModelError, match="sparse"):
        solve_many(problem, {"A": scipy.sparse.eye_array(2)})


def test_a_saved_model_keeps_its_sparse_param(tmp_path):
    text = "param A = 0  param b = 1  var x[2] in [-9, 9]  minimize sum((A @ x - b)^2)"
    problem = compile_source(text, {"A": 2 * scipy.sparse.eye_array(2)}, inputs=["A", "b"])
    save_module(problem, tmp_path / "m.py")
    assert load_module(tmp_path / "m.py").with_params({"b": 5}).objective(np.ones(2)) == 18
