"""The checker passes true results, and fails each kind of doctored one."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ccpa_dsl
from ccpa_dsl import ModelError, ModelWarning
from tests.claims import copies, runs
from tests.claims.checker import false_claims
from tests.claims.model import Model
from tests.claims.runs import Run
from tests.claims.trials import compare

SCALES = 1e-30, 1.0, 1e30, -1.0


def mixed(scale):
    """At (1, 1) it has its best value, 2*scale. With k = 0 it is undefined."""
    return Model(
        f"""var x in [0, 3] var k in [0, 3] integer
        {"minimize" if scale > 0 else "maximize"} {scale}*(x + 1/(1/k))
        subject to x*(1 + k) >= 1 + k""",
        [(1, 1)],
    )


def kinds(model, run):
    return {claim.kind for claim in false_claims(model, run, model.witnesses())}


def doctored(scale, status="optimal", x=(1, 1), fun=2, bound=2, earlier=(1, 2), **others):
    earlier = tuple(scale * bound for bound in earlier)
    run = Run(status, x=x, fun=scale * fun, bound=scale * bound, earlier_bounds=earlier, **others)
    return replace(run, feasible=status in ("optimal", "feasible"))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fun": 2 + 1e-15, "bound": 2 + 1e-15},
        {"x": (1 + 1e-6, 1), "fun": 2 + 1e-6},
        {"x": (1.001, 1), "fun": 2.001, "gap": 1e-3},
        {"x": (1 - 4e-7, 1), "fun": 2 - 4e-7, "bound": 2 - 4e-7},
        {"status": "feasible", "x": (3, 3), "fun": 6, "bound": -math.inf},
        {"status": "unknown", "x": (0, 1), "fun": 1},
        {"warnings": (ModelWarning("a doubt"),)},
    ],
    ids=str,
)
def test_true_claims_pass(scale, changes):
    assert kinds(mixed(scale), doctored(scale, **changes)) == set()


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"bound": 2 + 1e-10}, "bound passes a point"),
        ({"bound": math.nan}, "bound is NaN"),
        ({"earlier": (1, 2 + 1e-10, 2)}, "callback's bound passes a point"),
        ({"x": (1 + 3e-6, 1), "fun": 2 + 3e-6}, "optimal, but a point is better"),
        ({"x": (1 + 1e-8, 1), "fun": 2 + 1e-8, "gap": 1e-9}, "optimal, but a point is better"),
        ({"bound": 1.9}, "optimal, but the gap is open"),
        ({"fun": 2 + 1e-10}, "fun is not the value at x"),
        ({"fun": math.inf}, "fun is not the value at x"),
        ({"fun": math.nan}, "fun is not the value at x"),
        ({"x": (1, 0), "fun": 1}, "x is undefined"),
        ({"x": (1, 1 + 1e-15)}, "x is not whole"),
        ({"status": "feasible", "x": (3 + 1e-15, 1), "fun": 4}, "x is outside its bounds"),
        ({"x": (1 - 6e-7, 1), "fun": 2 - 6e-7}, "x violates a constraint"),
        ({"status": "infeasible", "x": (0, 1), "fun": 1}, "infeasible, but a point is feasible"),
        ({"status": "unbounded"}, "unbounded, but the model is bounded"),
        ({"error": ZeroDivisionError()}, "exception"),
        ({"error": ModelError("NaN at every point")}, "exception"),
        ({"warnings": (RuntimeWarning("overflow"),)}, "warning"),
    ],
    ids=str,
)
def test_each_false_claim_is_named(scale, changes, kind):
    assert kinds(mixed(scale), doctored(scale, **changes)) == {kind}


def test_an_unbounded_model_may_end_at_its_pole_and_has_no_bound():
    model = Model("var x in [0, 1] minimize log(x)", solved=True, bounded=False)
    pole = Run("unbounded", x=(0,), fun=-math.inf, feasible=True, bound=-math.inf)
    assert kinds(model, pole) == set()
    assert kinds(model, replace(pole, status="feasible")) == {"x is undefined"}
    assert kinds(model, replace(pole, status="optimal", x=(1,), fun=0, bound=0)) == {
        "bound of an unbounded model",
        "optimal, but the model is unbounded",
    }


def test_a_model_that_is_nowhere_defined_justifies_a_model_error_and_no_other():
    model = Model("var k in [0, 1] integer minimize log(-k)", defined=False)
    assert kinds(model, Run("error", error=ModelError("NaN at every point"))) == set()
    assert kinds(model, Run("error", error=ValueError())) == {"exception"}


def test_a_value_beyond_the_doubles_may_be_reported_as_infinite():
    model = Model("var x in [0, 1000] maximize exp(x)", [(1000,)])
    run = Run("feasible", x=(1000,), fun=math.inf, feasible=True, bound=math.inf)
    assert kinds(model, run) == set()
    assert kinds(model, replace(run, x=(700,))) == {"fun is not the value at x"}


@pytest.mark.parametrize(("excess", "false"), [(5e-7, True), (2e-6, False)])
def test_infeasible_is_false_if_a_point_is_within_the_tolerance(excess, false):
    model = Model(f"var x, y in [0, 1] minimize x subject to x + y >= 2 + {excess}")
    run = Run("infeasible", x=(1, 1), fun=1, bound=math.inf)
    assert bool(kinds(model, run)) == false


def test_the_point_of_one_run_refutes_the_claim_of_another():
    first = copies.original(Model("var x in [1, 3] minimize x"))
    second = copies.Copy("rescaled", Model("var x in [4, 12] maximize -x"), np.array([0.25]), -4)
    results = [
        Run("optimal", x=(2,), fun=2, feasible=True, bound=2),
        Run("optimal", x=(6,), fun=-6, feasible=True, bound=-6),
    ]
    refuted, upheld = compare([first, second], results, [])
    assert {c.kind for c in refuted} == {"bound passes a point", "optimal, but a point is better"}
    assert upheld == []


def test_a_real_run_passes_and_is_recorded_in_full():
    model = Model("var x, y in [-2, 2] maximize x + y subject to x^2 + y^2 <= 2", [(1, 1)])
    run = runs.solve(model.text, seed=0, gap=1e-4)
    assert (run.status, run.gap, run.feasible, kinds(model, run)) == ("optimal", 1e-4, True, set())
    assert run.earlier_bounds[-1] == pytest.approx(2, rel=1e-4)


def test_the_warnings_and_the_exception_of_a_run_are_recorded(monkeypatch):
    monkeypatch.setattr(ccpa_dsl, "solve", lambda *_, **__: int(np.float64(1) / 0))
    model = Model("var x in [0, 1] minimize x")
    assert kinds(model, runs.solve(model.text, seed=0)) == {"exception", "warning"}
