"""What an .nl file means."""

import math
import struct

import numpy as np
import pyomo.environ as pyo
import pytest

import ccpa_dsl
from ccpa_dsl.base.arrays import excess
from ccpa_dsl.frontend.nl import read_model
from ccpa_dsl.ir.linear import Term, expand_counting
from ccpa_dsl.ir.nodes import Map, ordered
from tests.nl import files

pytestmark = pytest.mark.filterwarnings("ignore::ccpa_dsl.ModelWarning")

SAMPLES = {
    "text": files.text_sample(),
    "windows": files.text_sample().replace(b"\n", b"\t# note\r\n"),
    "little-endian": files.binary_sample("<"),
    "big-endian": files.binary_sample(">"),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_encoding_gives_the_same_model(tmp_path, kind):
    problem = files.compiled_file(tmp_path, SAMPLES[kind])
    x, d = np.array([0.5, 3.0, 2.0]), 2.5
    assert problem.objective(x) == d**2
    assert problem.sign == -1
    assert problem.constraint_values(x) == pytest.approx([d + math.exp(0.5) + 7 - 20, 0.5 - 6])
    assert problem.constraint_lower.tolist() == [-np.inf, -1]
    assert problem.constraint_upper.tolist() == [0, 4]
    assert problem.lower.tolist() == [-1, 0, 1]
    assert problem.upper.tolist() == [2, np.inf, 3]
    assert problem.domain.integer.tolist() == [False, False, True]
    np.testing.assert_array_equal(problem.domain.start, [np.nan, 1.5, np.nan])
    assert problem.names == ["x[1]", "x[2]", "x[3]"]
    assert [(family.name, family.shape) for family in problem.families] == [("c", (2,))]


OPERATORS = {
    "o4 v0 v1": math.fmod,
    "o6 v0 v1": lambda a, b: max(a - b, 0),
    "o11 3 v0 v1 n1": lambda a, b: min(a, b, 1),
    "o12 2 v0 v1": max,
    "o48 v0 v1": math.atan2,
    "o55 v0 v1": lambda a, b: math.trunc(a / b),
    "o57 v0 n1": lambda a, b: round(a, 1),
    "o58 v0 n0": lambda a, b: math.trunc(a),
    "o59 2 o22 v0 v1 o29 v0 n0": lambda a, b: (a < b) + (a > 0),
    "o64 3 n-1 n-2 n0.5 n1 n3 v0": lambda a, b: np.interp(a, [-12, -2, 1, 51], [9, -1, 0.5, 150.5]),
    "o35 o21 o28 v0 n0 o34 o23 v1 n0 v0 n7": lambda a, b: a if a >= 0 and b > 0 else 7,
    "o35 o20 o24 v0 n49 o30 v1 v1 n1 v1": lambda a, b: 1 if a == 49 else b,
    "o35 o73 o22 v0 n0 o22 v1 n0 n1 n2": lambda a, b: 1 if (a < 0) == (b < 0) else 2,
    "o35 o29 v0 n0 o43 v0 v1": lambda a, b: math.log(a) if a > 0 else b,
    "o13 o3 v0 n49": lambda a, b: math.floor(a / 49),
    "o2 o1 v0 v0 o44 v1": lambda a, b: 0,
    "o2 o2 n2 v0 o16 o2 v0 v1": lambda a, b: -2 * a * a * b,
    "o0 o5 v0 n0 o5 n2 v1": lambda a, b: 1 + 2**b,
    "o76 o15 v0 n1.5": lambda a, b: abs(a) ** 1.5,
    "o77 o1 v0 v1": lambda a, b: (a - b) ** 2,
    "o78 n3 v1": lambda a, b: 3**b,
    "o2 o0 n2 n3 o0 v0 v1": lambda a, b: 5 * (a + b),
    "o1 o11 1 v0 o11 5 v1 n9 v0 n2 o16 v1": lambda a, b: a - min(b, 9, a, 2, -b),
    "o1 o64 1 n2 v0 o64 2 n1 n0 n-1 v1": lambda a, b: 2 * a + abs(b),
    "o1 o70 3 v0 o29 v1 n0 n1 o71 2 n0 o22 v0 n0": lambda a, b: (b > 0) - (a < 0),
    "o0 o5 v0 n1 o0 o5 v1 n2 o0 o5 n2 n3 o5 n1 v0": lambda a, b: a + b**2 + 9,
}


@pytest.mark.parametrize("expression", OPERATORS)
def test_operators(tmp_path, expression):
    problem = files.compiled_file(tmp_path, files.objective_file(expression))
    for point in ((49.0, 3.0), (-7.26, 2.0), (0.74, -4.0), (-1.0, -0.3)):
        assert problem.objective(point) == pytest.approx(OPERATORS[expression](*point))


def test_a_factor_is_not_multiplied_out_under_a_jump(tmp_path):
    problem = files.compiled_file(tmp_path, files.objective_file("o13 o2 n0.1 o1 v0 v1"))
    assert math.floor(0.1 * 43 - 0.1 * 33) == 0
    assert problem.objective([43.0, 33.0]) == 1


def test_the_variables_of_nonlinear_constraints_need_no_linear_terms(tmp_path):
    problem = files.compiled_file(tmp_path, files.SCIP_STYLE)
    assert problem.objective([4.0, 2.0, 3.0]) == -3
    assert problem.constraint_values([4.0, 2.0, 3.0]).tolist() == [11, 7]


@pytest.mark.parametrize("order", "<>")
def test_bytes_of_binary_numbers_are_not_taken_for_keys(tmp_path, order):
    (value,) = struct.unpack(order + "d", b"AJovnS0A")
    records = [("n", value) if record == ("l", 7) else record for record in files.RECORDS]
    problem = files.compiled_file(tmp_path, files.binary_sample(order, records))
    assert problem.constraint_values([0.0, 0.0, 0.0])[0] == pytest.approx(value - 19)


def objective_graph(folder, expression):
    (folder / "model.nl").write_text(files.objective_file(expression))
    return read_model(folder / "model.nl").objective.operand()


def nonlinear_sizes(graph):
    return {n.op.name: n.size for n in ordered([graph]) if isinstance(n, Map) and not n.linear}


def test_equal_values_are_computed_once_at_any_depth(tmp_path):
    products = "o2 o2 n2 v0 v1 o16 o2 v1 o2 n3 v0 o41 o2 o5 v0 n1 v1"
    squares = "o2 o0 v0 v1 o0 v1 v0 o77 o0 v0 v1 o44 o76 o54 3 v0 n0 v1 n2"
    graph = objective_graph(tmp_path, f"o54 6 {products} {squares}")
    assert nonlinear_sizes(graph) == {"mul": 1, "sin": 1, "square": 1, "exp": 1}


def test_equal_squares_keep_their_count(tmp_path):
    graph = objective_graph(tmp_path, "o54 4 o77 v0 o2 n2 o77 v1 o77 v0 n1")
    (squares,) = expand_counting(Term.of(graph))
    assert (squares.weights.tolist(), squares.counts.tolist()) == ([[2, 2]], [[2, 1]])


def random_expression(rng, leaves, depth):
    if not depth:
        return leaves[rng.integers(len(leaves))]
    a, b = (random_expression(rng, leaves, rng.integers(depth)) for _ in range(2))
    c = round(rng.normal(), 2)
    forms = (
        *(
            a + c * b,
            a - b + c,
            a * b,
            c * (a + b),
            a / (2 + b**2),
            a**3,
            abs(a),
            1.5 ** pyo.sin(a),
        ),
        *(pyo.tanh(a), pyo.log(1 + a**2), pyo.asinh(a), pyo.sqrt(2 + pyo.cos(a)) ** pyo.atan(b)),
        pyo.Expr_if(a <= b + 0.123, a, c * b),
    )
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(12))
def test_random_models_agree_with_pyomo(tmp_path, seed):
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(8), bounds=(-3, 3))
    for i in rng.choice(8, 3):
        model.x[i].domain = (pyo.Integers, pyo.Binary)[i % 2]
    leaves = list(model.x.values())
    model.named = pyo.Expression(range(3), rule=lambda _, i: random_expression(rng, leaves[:5], 2))
    parts = leaves[:6] + list(model.named.values())
    model.rows = pyo.ConstraintList()
    for low, high in ((None, 0.5), (0.2, None), (-0.1, 0.1), (1, 1)):
        model.rows.add((low, random_expression(rng, parts, 3) + 2 * leaves[7], high))
    model.goal = pyo.Objective(expr=random_expression(rng, parts[3:] + leaves[6:7], 4) + leaves[0])
    problem, variables, constraints = files.through_pyomo(tmp_path, model)

    assert problem.domain.integer.tolist() == [v.is_integer() for v in variables]
    assert list(zip(problem.lower, problem.upper, strict=True)) == [v.bounds for v in variables]
    x = rng.uniform(-1, 1, len(variables))
    for variable, value in zip(variables, x, strict=True):
        variable.set_value(value, skip_validation=True)
    assert problem.objective(x) == pytest.approx(pyo.value(model.goal))
    sides = problem.constraint_lower, problem.constraint_upper
    found = excess(problem.constraint_values(x), *sides)
    assert found == pytest.approx(files.violations(constraints))


def test_names_form_arrays_where_they_can(tmp_path):
    model = pyo.ConcreteModel()
    model.p = pyo.Var([1, 2], [1, 2, 3], bounds=(0, 1))
    model.flow = pyo.Var(["a b", "c"], bounds=(0, 1))
    model.cap = pyo.Constraint([1, 2], rule=lambda m, i: m.p[i, 1] + m.flow["c"] <= 1)
    model.goal = pyo.Objective(expr=-pyo.quicksum(model.p.values()) - model.flow["a b"])
    problem, variables, _ = files.through_pyomo(tmp_path, model)
    assert problem.names == [variable.name for variable in variables]
    assert problem.position("flow[c]") == problem.names.index("flow[c]")
    result = ccpa_dsl.solve(problem, seed=1)
    assert result.variables["p"].tolist() == [[1, 1, 1], [1, 1, 1]]
    assert result.constraints["cap"].tolist() == [0, 0]


def test_stale_names_are_ignored_with_a_warning(tmp_path):
    (tmp_path / "model.col").write_text("a\nb\n")
    problem = files.compiled_file(tmp_path, files.text_sample())
    assert problem.names == ["x[1]", "x[2]", "x[3]"]
    assert any("model.col" in str(warning) for warning in problem.warnings)


def test_the_graph_does_not_grow_with_the_terms(tmp_path):
    def nodes(count):
        terms = [f"o2 n{i + 2} o41 o2 v{i} o0 v{i + 1} n{i + 1}" for i in range(count)]
        path = tmp_path / "model.nl"
        path.write_text(files.objective_file(f"o54 {count} {' '.join(terms)}", count + 1))
        return len(ordered([read_model(path).objective.operand()]))

    assert nodes(1000) == nodes(10) < 10


def test_deep_sums_need_no_recursion(tmp_path):
    problem = files.compiled_file(tmp_path, files.objective_file("o1 v0 " * 20_001 + "v1"))
    assert problem.objective([5.0, 2.0]) == 3.0


def test_long_sums_may_hold_long_sums(tmp_path):
    inner = "o54 70000 " + "v0 " * 70_000
    problem = files.compiled_file(tmp_path, files.objective_file(f"o1 o54 2 o16 {inner} v1 v0"))
    assert problem.objective([1.0, 2.0]) == -69_999


def test_the_library_files_agree_with_casadi(official_data):
    casadi = pytest.importorskip("casadi")
    paths = sorted((official_data / "minlplib" / "reader").glob("*.nl"))
    assert paths
    for path in paths:
        problem, peer = ccpa_dsl.compile_file(path), casadi.NlpBuilder()
        peer.import_nl(str(path))
        x = np.random.default_rng(0).uniform(*problem.domain.region)
        f, g = casadi.Function("f", [casadi.vertcat(*peer.x)], [peer.f, casadi.vertcat(*peer.g)])(x)
        ours = excess(
            problem.constraint_values(x), problem.constraint_lower, problem.constraint_upper
        )
        theirs = excess(g.full().ravel(), np.array(peer.g_lb), np.array(peer.g_ub))
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)
        assert problem.sign * problem.objective(x) == pytest.approx(f.full().sum())
