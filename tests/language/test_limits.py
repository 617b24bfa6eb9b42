"""Models inside the limits work, and those past one are refused before any large allocation."""

import subprocess
import sys
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from tests.support.effort import examples
from tests.support.models import compiled, lowered, refusal
from tests.support.programs import programs

HEAD = "var x[100000], y in [0, 1]\n"
DOUBLING = "def f0(t) = t\n" + "".join(
    f"def f{i + 1}(t) = f{i}(t + 1) * f{i}(t - 1)\n" for i in range(80)
)
DEEP = limits.NESTING + 1
DEEP_DEFS = "def f0(t) = t\n" + "".join(
    f"def f{i + 1}(t) = {'-' * 200}f{i}(t)\n" for i in range(DEEP // 200 + 1)
)
TOO_LARGE = {
    "variables": "var p[1e9] in [0, 1] minimize y",
    "variables in a matrix": "var p[1e15, 1e15, 1e15] in [0, 1] minimize y",
    "axes": f"minimize sum({'[' * 70}y{']' * 70})",
    "axes of a variable": f"var p[{'1,' * 70}1] in [0, 1] minimize y",
    "range": "minimize y*sum(1..1e12)",
    "end of a range": "minimize y*sum(1..1e300)",
    "loop": "minimize sum(y for i in 1..1e10)",
    "triangle": "minimize sum(y for i in 1..1e5 for j in i..1e5)",
    "cube": "minimize sum(y for i in 1..5000 for j in 1..5000 for k in 1..5000)",
    "ragged slices": "minimize sum(sum(x[1..i]) for i in 1..1e5)",
    "array in a loop": "minimize sum(sum(x*i) for i in 1..1e5)",
    "comprehension": "minimize sum([x for i in 1..1e5])",
    "broadcast": "minimize sum(x * transpose([x]))",
    "index": "minimize sum([[y]][0*(1..1e5) + 1, 0*(1..1e5) + 1])",
    "outer product": "minimize sum(transpose([x]) @ [x])",
    "product of variables": "var p[600, 600] in [0, 1] minimize sum(p @ p)",
    "inlining": f"{DOUBLING}minimize f80(y)",
    "copies of large defs": f"{DOUBLING}minimize f18(y)",
    "all arrays": f"param n = 1e7 var p[n] minimize sum({'cos(pi*' * 60}p{')' * 60})",
    "all arrays, in statements": "let z0 = 1..5e7 "
    + "".join(f"let z{i + 1} = where(z{i} > 1, 2, z{i}) " for i in range(12))
    + "minimize y",
    "all arrays, in loops": "def f(t) = sin(t) + t*t "
    + "minimize sum(sum(f(f(f(f(f(x[i]*j))))) for j in 1..900) for i in 1..len(x))",
    "constraints": "subject to x[i] <= j for i in 1..1e5 for j in 1..500",
    "items of a recurrence": "let m = [where(t == 1, y, m[t-1]) for t in 1..9e7] minimize y",
    "unrolling": f"minimize sum({'y*' * 2000}sum(x[1..i]) for i in 1..5000)",
    "brackets": f"minimize {'(' * 10 * DEEP}y{')' * 10 * DEEP}",
    "signs": f"minimize {'-' * DEEP}y",
    "nested defs": f"{DEEP_DEFS}minimize y",
}


@pytest.mark.parametrize("statements", TOO_LARGE.values(), ids=TOO_LARGE)
def test_refused_with_little_memory(statements):
    tracemalloc.start()
    try:
        error = refusal(HEAD + statements)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert "limit" in error.message and error.line
    assert peak < 50e6


@pytest.mark.parametrize(
    ("name", "value", "statements"),
    [
        ("SOURCE_BYTES", 40, "minimize y # and a comment"),
        ("INLINED_SIZE", 20, f"minimize y{'+y' * 20}"),
        ("TOTAL_ELEMENTS", 500_000, "minimize sum(sin(cos(sin(cos(sin(x))))))"),
        ("CONSTRAINTS", 150_000, "subject to x <= 1 subject to x >= y"),
        ("PRODUCT_TERMS", 999, "param A = [1..10 for i in 1..10] minimize y*sum(A @ A)"),
    ],
)
def test_a_limit_too_costly_to_reach(monkeypatch, name, value, statements):
    lowered(HEAD + statements)
    monkeypatch.setattr(limits, name, value)
    assert f"limit of {value:,}" in refusal(HEAD + statements).message


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_running_out_of_memory_inside_the_limits_is_explained():
    script = (
        "import resource; from tests.support.models import refusal\n"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)\n"
        "print(refusal('var y in [0, 1] minimize y*sum(1..9e7)'))"
    )
    root = __file__.rpartition("/tests/")[0]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert "not enough memory" in done.stdout, done.stderr


def _iterated_sine(t):
    for _ in range(1000):
        t = np.sin(t)
    return t


def _chained(first, template):
    return "\n".join([first, *(template.format(i + 1, i) for i in range(1000))])


NESTED = {
    "parentheses": (f"minimize {'(1 + ' * 1000}y{')' * 1000}", 1000.5),
    "calls": (f"minimize {'sin(' * 1000}y{')' * 1000}", _iterated_sine(0.5)),
    "lets": (_chained("let z0 = y", "let z{} = sin(z{})") + " minimize z1000", _iterated_sine(0.5)),
    "defs": (
        _chained("def f0(t) = t", "def f{}(t) = sin(f{}(t))") + " minimize f1000(y)",
        _iterated_sine(0.5),
    ),
    "loops": (f"minimize {'sum(i*' * 1000}y{' for i in 1..1)' * 1000}", 0.5),
    "branches": (f"minimize {'where(1 > 2, 0, ' * 1000}y{')' * 1000}", 0.5),
}


@pytest.mark.parametrize(("statements", "expected"), NESTED.values(), ids=NESTED)
def test_a_thousand_levels_of_nesting(statements, expected):
    problem = compiled(f"var y in [0, 1] {statements}")
    assert problem.objective(np.array([0.5])) == pytest.approx(expected)


def test_the_forecast_refuses_nothing_that_fits(monkeypatch):
    counted = []
    check = Scope.check_total
    monkeypatch.setattr(Scope, "check_total", lambda *args: counted.append(args[1]) or check(*args))

    @examples(25)
    @given(programs(constraints=True))
    def the_last_count_is_the_largest(text):
        counted.clear()
        with suppress(ModelError):
            lowered(f"{text}\nvar last[2]")
            assert max(counted) == counted[-1]

    the_last_count_is_the_largest()


def test_ten_million_variables():
    assert len(lowered("var x[1e7] in [0, 1] minimize x[1]").domain.lower) == 10**7
