"""The `ccpa` command, as Pyomo and other callers use it."""

import os
import sys

import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from pyomo.common.errors import ApplicationError

import ccpa_dsl
from ccpa_dsl.base.errors import ModelWarning
from ccpa_dsl.cli.ampl import main
from tests.nl import files


@pytest.fixture
def solver(tmp_path, monkeypatch):
    """Pyomo's solver, on a `ccpa` that runs this checkout."""
    script = tmp_path / "ccpa"
    script.write_text(f"#!{sys.executable}\nfrom ccpa_dsl.cli.ampl import main\nmain()\n")
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(ccpa_dsl.__path__[0]), prepend=os.pathsep)
    return pyo.SolverFactory("ccpa")


def test_pyomo_gets_the_solution_and_its_duals(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(0, None))
    model.k = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    model.size = pyo.Expression(expr=model.x**2 + model.y**2)
    model.goal = pyo.Objective(expr=-model.size - (model.k - 2.3) ** 2, sense=pyo.maximize)
    model.demand = pyo.Constraint(expr=model.x + model.y >= 4)
    model.loose = pyo.Constraint(expr=model.size + model.k <= 100)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(solver.solve(model, options={"seed": 1}))
    assert [model.x.value, model.y.value, model.k.value] == pytest.approx([2, 2, 2], abs=1e-5)
    assert model.dual[model.demand] == pytest.approx(-4, abs=1e-4)
    assert model.dual[model.loose] == pytest.approx(0, abs=1e-6)


def test_pyomo_solves_its_default_piecewise(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_pts=[0, 1, 2, 3], f_rule=[0, 4, 5, 1], pw_constr_type="EQ"
    )
    model.demand = pyo.Constraint(expr=model.x == 1.5)
    model.goal = pyo.Objective(expr=model.y)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(solver.solve(model, options={"seed": 1}))
    assert [model.y.value, model.dual[model.demand]] == pytest.approx([4.5, 1], abs=1e-5)


@pytest.mark.parametrize(("key", "words"), [("sed", "no option `sed`"), ("method", "simplx")])
def test_pyomo_shows_what_is_wrong_with_an_option(solver, caplog, key, words):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.goal = pyo.Objective(expr=model.x)
    with pytest.raises(ApplicationError):
        solver.solve(model, options={key: "simplx"})
    assert words in caplog.text


@pytest.mark.parametrize("start", ["nan", "-inf"])
def test_a_start_that_is_not_finite_is_ignored(tmp_path, start):
    text = linear_file(0, 6, -0.5).replace("r\n", f"x1\n1 {start}\nr\n")
    assert call(tmp_path, text)[1][-1] == "objno 0 0"
    with pytest.warns(ModelWarning, match=r"start of x\[2\] is not finite"):
        files.compiled_file(tmp_path, text)


def linear_file(low, high, side):
    """Minimise x0 - x1, with x0 in [low, high], x1 >= 0 and x0 + side * x1 >= 2."""
    body = (
        f"C0\nn0\nO0 0\nn0\nr\n2 2\nb\n0 {low} {high}\n2 0\nJ0 2\n0 1\n1 {side}\nG0 2\n0 1\n1 -1\n"
    )
    return files.header(2, 1) + body


def call(folder, text, *arguments, options=""):
    """The message and the lines after `Options` of the .sol file."""
    (folder / "a.b.nl").write_text(text)
    words = [str(folder / "a.b"), "-AMPL", *arguments]
    done = CliRunner().invoke(main, words, env={"ccpa_options": options}, catch_exceptions=False)
    assert done.exit_code == 0
    message, rest = (folder / "a.b.sol").read_text().split("\n\nOptions\n")
    return message, rest.splitlines()


def test_the_layout_of_the_sol_file(tmp_path):
    _, lines = call(tmp_path, linear_file(0, 6, -0.5))
    assert lines[:8] == ["3", "1", "1", "0", "1", "1", "2", "2"]
    assert [float(line) for line in lines[8:-1]] == pytest.approx([2, 6, 8])
    assert lines[-1] == "objno 0 0"


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (linear_file(0, 1, -1), 200),
        (linear_file(3, 1, -1), 200),
        (linear_file(0, 6, 1), 300),
        (files.objective_file("o74 2 v0 v1"), 500),
    ],
    ids=["infeasible", "crossed bounds", "unbounded", "unsupported"],
)
def test_codes(tmp_path, text, code):
    assert call(tmp_path, text)[1][-1] == f"objno 0 {code}"


WAVY = files.objective_file("o41 o2 n9 o2 v0 o44 v1")


def test_a_limit_says_whether_the_point_is_feasible(tmp_path):
    message, lines = call(tmp_path, WAVY, "time_limit=1e-9")
    assert "time limit, feasible solution" in message
    assert lines[-1] == "objno 0 400"


def test_arguments_win_over_the_variable(tmp_path):
    message, _ = call(tmp_path, WAVY, "seed=7", options='seed 3 max_evals = 1e1 method="auto"')
    assert "seed 7" in message
    assert "evaluation limit" in message


@pytest.mark.parametrize("option", ["sed=1", "seed=x", "gap"])
def test_a_bad_option_is_a_failure(tmp_path, option):
    message, lines = call(tmp_path, WAVY, option)
    assert option.partition("=")[0] in message
    assert lines[-1] == "objno 0 500"


def test_the_version():
    assert CliRunner().invoke(main, ["-v"]).output == f"ccpa {ccpa_dsl.__version__}\n"
