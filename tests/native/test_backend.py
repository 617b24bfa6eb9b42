"""Whole runs: when they go native, and that a seed and a back end fix the result."""

from itertools import chain, repeat

import numpy as np
import pytest

from ccpa_dsl import ModelError, solve
from ccpa_dsl.base.halting import halting_when
from ccpa_dsl.codegen.native import toolchain as toolchain_module
from ccpa_dsl.engine import backend
from tests.support.models import compiled
from tests.support.solving import outcome

TEXT = """var p[4, 6] in [-2, 3]
    minimize sum(sum(sin(3*p[k, i]*p[k, i+1] + k) for i in 1..5) + norm(p[k]) for k in 1..4)"""
BUDGET = {"seed": 3, "max_evals": 150_000}


@pytest.fixture(scope="module")
def problem():
    return compiled(TEXT)


@pytest.fixture
def no_compiler(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture
def cheap_compiling(monkeypatch):
    monkeypatch.setattr(backend, "FIXED_SECONDS", 0.02)
    monkeypatch.setattr(backend, "NODE_SECONDS", 0.0)
    monkeypatch.setattr(backend, "KERNEL_SECONDS", 0.0)


def test_auto_moves_once_the_work_has_cost_as_much_as_compiling_will(problem):
    price = backend.FIXED_SECONDS + backend.compile_seconds(*problem.independent_blocks)
    assert (
        backend.choose("auto", problem, problem.independent_blocks, 0.99 * price, "numpy")
        == "numpy"
    )
    assert (
        backend.choose("auto", problem, problem.independent_blocks, 1.01 * price, "numpy")
        == "native"
    )
    assert backend.choose("auto", problem, problem.independent_blocks, 0.0, "native") == "native"
    assert backend.choose("numpy", problem, problem.independent_blocks, 1e9, "numpy") == "numpy"


def test_auto_waits_longer_where_libraries_do_most_of_the_work():
    problem = compiled("var a, b in [0, 1] minimize a*b subject to a^2 + b == 1")
    assert [
        backend.choose("auto", problem, problem.independent_blocks, work, "numpy")
        for work in (9, 12)
    ] == [
        "numpy",
        "native",
    ]


def test_a_long_recurrence_is_compiled_at_the_outset():
    text = """param T = 1 var a in [0, 1]
        let s = [where(t == 1, a, sin(a + s[t-1])) for t in 1..T] minimize sum(s^2)"""
    problems = [compiled(text, params={"T": T}) for T in (9, 999)]
    chosen = [backend.choose("auto", one, one.independent_blocks, 0, "numpy") for one in problems]
    assert chosen == ["numpy", "native"]


def test_a_halt_abandons_a_build_but_not_for_good(monkeypatch):
    problem = compiled("var a, b in [0, 3] minimize sinh(a*b - 0.375)")
    (kernel,), x = backend.problem_for(problem, "native").independent_blocks, np.ones((1, 1, 2))
    monkeypatch.setattr(toolchain_module, "_POLL", 1e-3)
    with halting_when(chain([False, False], repeat(True)).__next__):
        assert kernel.objective(x) == problem.independent_blocks[0].objective(x)
        assert kernel.objective.code.compiled is None
    assert kernel.objective.code.compiled is not None


def test_a_short_run_does_not_even_look_for_a_compiler(problem, monkeypatch):
    monkeypatch.delattr(toolchain_module, "find_toolchain")
    assert solve(problem, seed=1, max_evals=5000).backend == "numpy"


@pytest.mark.parametrize("method", ["auto", "ccpa"])
def test_a_run_that_moves_is_the_same_after_a_checkpoint(
    problem, method, cheap_compiling, tmp_path
):
    options = {"method": method, **BUDGET}
    whole = solve(problem, **options)
    assert whole.backend == "native"
    options["checkpoint"] = tmp_path / "run.ckpt"
    part = solve(problem, callback=lambda progress: progress.nfev > 1000, **options)
    assert part.nfev < whole.nfev
    assert outcome(solve(problem, **options)) == outcome(whole)


def test_workers_change_no_result():
    problem = compiled(f"var q[3] in [0, 9] {TEXT} + sin(prod(q))")
    alone, shared = (solve(problem, backend="native", workers=n, **BUDGET) for n in (1, 2))
    assert outcome(alone) == outcome(shared)
    assert shared.backend == "native"


def test_without_a_compiler_auto_stays_on_numpy(problem, no_compiler, cheap_compiling):
    result = solve(problem, seed=1, max_evals=30_000)
    assert result.backend == "numpy"
    assert outcome(result) == outcome(solve(problem, seed=1, max_evals=30_000, backend="numpy"))


def test_without_a_compiler_native_says_what_to_install(problem, no_compiler):
    with pytest.raises(ModelError, match=r"no C compiler was found\nhelp: install GCC or Clang"):
        solve(problem, backend="native")


@pytest.mark.parametrize(
    ("command", "cause"),
    [("no-such-cc", "not found"), ("'unclosed", "not found"), ("cc --no-such-flag", "failed")],
)
def test_a_compiler_that_does_not_work_is_named(problem, monkeypatch, command, cause):
    monkeypatch.setenv("CC", command)
    with pytest.raises(ModelError, match=f"needs a C compiler: .*{cause}"):
        solve(problem, backend="native")


def test_a_compiler_that_fails_during_a_run_only_slows_it(monkeypatch):
    def fail(*_):
        raise toolchain_module.BuildError("the disk is full")

    monkeypatch.setattr(toolchain_module, "_run", fail)
    problem = compiled("var a, b in [0, 3] minimize cosh(a*b - 1.25) + cosh(a - 0.75)")
    with pytest.warns(RuntimeWarning, match="stays on NumPy, since the disk is full"):
        assert solve(problem, "ccpa", seed=1, backend="native").fun == pytest.approx(2)
