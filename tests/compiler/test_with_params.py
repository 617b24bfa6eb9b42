"""New values of params mean what compiling with them means, and compile nothing."""

import pickle
import warnings

import numpy as np
import pytest

from ccpa_dsl import ModelError, compile_file, compile_source, solve
from ccpa_dsl.runtime import form, parametric
from ccpa_dsl.runtime.storage import load_module, save_module
from tests.support.effort import scaled
from tests.support.models import compiled

HEAD = """
param p = 2 param q = 0.5 param v = [1, 2, 3] param A = [[1, 2, 0], [0, 1, 3], [1, 0, 1]]
param w = 2*v + p
var x[3] in [-2, 2]
let s = sum(v*x) + q
"""
TERMS = (
    *("p*sum(x^2)", "sum(v*(x - q)^2)", "sum((A@x - v)^2)", "s^2", "p*x[1]*x[2]", "sin(p*x[3])"),
    *("sum(v*sqrt(x + 1))", "q*log(x[1])", "p/(3 + x[2])", "(x[1] + 3)^p", "x[2]^2*p^2", "p + q"),
    *("sum(where(v > 0, x^2, x))", "max(v*x)", "sum(cumsum([p, x[1], q, x[2]])^2)", "w@x"),
    *("abs(x[1] - p)", "prod([q, x[3], p])", "exp(q*(x[1] + x[2]))", "sum(sqrt([p^2, x[1] + 2]))"),
    "sum(x[i]^2 for i in 1..3 if v[i] > 0)",
    "sum(where(isnan(v), 0, (x - v)^2))",
    "sum(r^2)",
)
RECURRENCE = "let r = [where(t == 1, x[1], q*r[t-1] + sin(v[t]*x[2])) for t in 1..3]\n"
CONSTRAINTS = (
    *("", "", "subject to sum(x) <= p + 1", "subject to x[1] == q", "subject to A@x <= v + 9"),
    *("subject to -1 - abs(p) <= x[1]*x[2] <= abs(q)", "subject to p*x[1]^2 + x[2] >= -3"),
)
VALUES = [0, 0, 1, -1, 2, 0.5, -1.7, 0.3]


def random_model(rng):
    terms = " + ".join(rng.choice(TERMS, 3))
    head = HEAD + RECURRENCE * ("r^2" in terms)
    if rng.random() < 0.3:
        head = head.replace("[-2, 2]", "[-2, 1 + abs(v)/4] start q/9")
    return f"{head}{rng.choice(['minimize', 'maximize'])} {terms}\n{rng.choice(CONSTRAINTS)}"


def random_values(rng, names):
    shapes = {"p": (), "q": (), "v": 3, "A": (3, 3)}
    values = {name: rng.choice(VALUES, shapes[name]) for name in names}
    if "v" in values and rng.random() < 0.15:
        values["v"][rng.integers(3)] = np.nan
    return values


def outcome(make):
    try:
        return make()
    except ModelError as error:
        return error.message


@pytest.mark.filterwarnings("ignore::ccpa_dsl.ModelWarning")
@pytest.mark.parametrize("seed", range(scaled(60)))
def test_new_values_agree_with_a_fresh_compilation(seed):
    rng = np.random.default_rng(seed)
    text, names = random_model(rng), rng.choice(list("pqvA"), rng.integers(1, 5), False).tolist()
    problem, pairs = compiled(text), []
    for _ in range(8):
        values = random_values(rng, names)
        new = outcome(lambda values=values: problem.with_params(values))
        fresh = outcome(lambda values=values: compiled(text, params=values))
        if isinstance(fresh, str) or isinstance(new, str):
            assert new == fresh, (text, values)
            continue
        pairs.append((new, fresh))
        x, close = rng.uniform(fresh.lower, fresh.upper, (9, 3)), {"rtol": 1e-9, "atol": 1e-12}
        defined = np.isfinite(fresh.objective(x))
        np.testing.assert_allclose(new.objective(x), fresh.objective(x), **close, err_msg=text)
        np.testing.assert_allclose(new.gradient(x)[defined], fresh.gradient(x)[defined], **close)
        np.testing.assert_allclose(new.constraint_values(x), fresh.constraint_values(x), **close)
        np.testing.assert_allclose(new.value("s", x[0]), fresh.value("s", x[0]), **close)
        for limit in ("lower", "upper", "constraint_lower", "constraint_upper"):
            assert np.array_equal(getattr(new, limit), getattr(fresh, limit))
        assert np.array_equal(new.domain.start, fresh.domain.start, equal_nan=True)
    new, fresh = pairs[-1]
    assert np.array_equal(new.labels, fresh.labels)
    ours, theirs = (outcome(lambda p=p: solve(p, seed=1, max_evals=3000)) for p in (new, fresh))
    if isinstance(theirs, str):
        assert isinstance(ours, str)
    elif theirs.status in ("optimal", "feasible"):
        assert ours.fun == pytest.approx(theirs.fun, rel=1e-6, abs=1e-9)
        for one, other in ((ours, theirs), (theirs, ours)):
            assert new.sign * (one.bound - other.fun) <= 1e-6 * abs(other.fun) + 1e-9


FIT = """
param t = [0, 1, 2, 3, 4] param y = [3, 1.9, 1.1, 0.8, 0.4] param cap = 9 param n = 1
var a in [0, cap] var k[n] in [0, 5]
let model = a*exp(-k[1]*t)
minimize sum((model - y)^2) + sum(k[2..n])
"""


def test_later_values_compile_nothing(monkeypatch):
    problem = compiled(FIT)
    first = problem.with_params({"y": np.arange(5), "cap": 3})
    first.objective([1, 1]), first.gradient([1, 1])
    for module in (form, parametric):
        monkeypatch.setattr(module, "compile_program", lambda *_: pytest.fail("it compiles"))
    monkeypatch.setattr(parametric, "lower_again", lambda *_: pytest.fail("it lowers"))
    for source in (problem, first):
        new = source.with_params({"cap": 4, "y": np.zeros(5)})
        assert (new.objective([1, 0]), new.gradient([1, 0])[0], new.upper[0]) == (5, 10, 4)
    assert problem.upper[0] == 9 and first.objective([0, 0]) == 30


def test_inputs_are_open_from_the_start(monkeypatch):
    problem = compile_source(FIT, inputs=["y"])
    monkeypatch.setattr(parametric, "lower_again", lambda *_: pytest.fail("it lowers"))
    assert problem.with_params({"y": np.ones(5)}).objective([1, 0]) == 0


def test_values_add_up_and_may_set_a_shape():
    new = compiled(FIT).with_params({"y": np.ones(5)}).with_params({"n": 3})
    assert new.size == 4 and new.objective([1, 0, 1, 2]) == 3
    assert new.with_params({"t": [0, 1], "y": [2, 2]}).objective([1, 0, 0, 0]) == 2


def test_the_values_are_copied():
    y = np.ones(5)
    new = compiled(FIT).with_params({"y": y})
    y[:] = 7
    assert new.objective([1, 0]) == 0


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"z": 1}, "no param of that name"),
        ({"a": 1}, "not a param"),
        ({"y": "text"}, "not made of numbers"),
        ({"y": [1, 2]}, "shapes do not match"),
        ({"y": [1, 2, np.nan, 4, 5]}, "row 3 of the value given for `y` has no value"),
        ({"cap": -1}, "above its upper bound"),
    ],
)
def test_a_bad_value_gets_the_error_of_compiling(values, words):
    problem = compile_source(FIT, inputs=["y"])
    problem.with_params({"cap": 2})
    with pytest.raises(ModelError, match=words):
        problem.with_params(values)


def test_standard_errors_are_those_of_a_fresh_compilation():
    values = {"y": [4, 2.1, 1.2, 0.4, 0.3]}
    new, fresh = compiled(FIT).with_params(values), compiled(FIT, params=values)
    assert solve(new, seed=1).stderr["a"] == pytest.approx(solve(fresh, seed=1).stderr["a"])


def test_no_file_is_read_again(tmp_path):
    (tmp_path / "d.csv").write_text("t,g\n1,u\n2,v\n")
    (tmp_path / "m.obj").write_text(
        'param c = 1 param t = load("d.csv", "t") param g = labels("d.csv", "g")\n'
        "var x[2] in [-9, 9] minimize sum((x[g] - c*t)^2)"
    )
    problem = compile_file(tmp_path / "m.obj", inputs="c")
    save_module(problem, tmp_path / "m.py")
    (tmp_path / "d.csv").unlink()
    for source in (problem, load_module(tmp_path / "m.py"), pickle.loads(pickle.dumps(problem))):
        new = source.with_params({"c": 3})
        assert solve(new, seed=1).x == pytest.approx([3, 6]) and new.label_keys == {"g": ("u", "v")}


def test_workers_and_checkpoints_take_the_new_values(tmp_path):
    text = "param c = 1 var x[40], y[2] in [-9, 9] minimize sum(cos(x - c)) + (prod(y) - c)^2"
    problem, path = compiled(text), tmp_path / "run.ckpt"
    new = problem.with_params({"c": 2})
    alone = solve(new, seed=1, max_evals=9000, checkpoint=path)
    assert np.array_equal(solve(new, seed=1, max_evals=9000, workers=2).x, alone.x)
    with pytest.raises(ModelError, match="other data"):
        solve(problem.with_params({"c": 3}), seed=1, max_evals=9000, checkpoint=path)


def test_new_values_load_no_new_library():
    from ccpa_dsl.codegen.native.toolchain import BuildError, find_toolchain

    try:
        loaded = find_toolchain()._loaded
    except BuildError:
        pytest.skip("there is no C compiler")
    problem, counts = compiled("param c = 1 var x in [-9, 9] minimize sin(c*x) + x^2/c"), []
    for c in (1.5, 2, -0.3, 7):
        with warnings.catch_warnings(action="error"):
            result = solve(problem.with_params({"c": c}), seed=1, backend="native")
        counts.append(len(loaded))
        assert result.backend == "native"
    assert len(set(counts)) == 1
