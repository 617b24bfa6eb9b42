"""Models whose numbers span more decades than a tolerance. Each value is exact."""

import pytest

from ccpa_dsl import solve
from tests.support.models import compiled

KLEE_MINTY = """
    var x[10] in [0, inf]
    maximize sum(10^(10-j)*x[j] for j in 1..10)
    subject to 2*sum(10^(i-j)*x[j] for j in 1..i-1) + x[i] <= 100^(i-1) for i in 1..10"""
DECAY = """
    var x[30] in [0, inf]
    maximize x[30] subject to x[30] <= 1 subject to x[i+1] <= 0.5*x[i] for i in 1..29"""
STEEP_DECAY = """
    var x[8] in [0, inf] var s in [0, 5] {}
    minimize s subject to x[8] + s >= 1 subject to x[i+1] <= 0.01*x[i] for i in 1..7"""
GROWTH = """
    var x[40] in [0, inf]
    maximize x[40] subject to x[1] <= 1 subject to x[i+1] <= 2*x[i] for i in 1..39"""
SMALL_ENTRY = """
    var x in [0, 1e-4] var y in [0, 3e4] var k binary
    maximize k subject to 1e8*(x + 5e-9*y)^2 + 7.5e-9*y^2 >= 5*k + 2"""
INDEFINITE = """
    var x in [0, 0.001] var y in [0, 30000] integer
    minimize (1000*x)^2 + x*y/10 - (y/10000)^2 + y/4000"""


@pytest.mark.parametrize(
    ("text", "best"),
    [
        (KLEE_MINTY, 1e18),
        (DECAY, 1),
        (STEEP_DECAY.format(""), 0),
        (STEEP_DECAY.format("integer"), 0),
        (GROWTH, 2**39),
        (SMALL_ENTRY, 1),
        (INDEFINITE, -1.5),
    ],
    ids=["Klee-Minty", "decay", "steep", "steep, integer", "growth", "small entry", "indefinite"],
)
def test_the_optimum_is_found_and_proved(text, best):
    result = solve(compiled(text), seed=0)
    assert result.status == "optimal"
    assert (result.fun, result.bound) == pytest.approx((best, best), rel=1e-6)


@pytest.mark.parametrize("exponent", range(3, 13))
def test_no_big_m_earns_a_false_bound(exponent):
    result = solve(
        compiled(f"""
        param M = 1e{exponent} param p = [1, 7, 4] param i = [1, 1, 2] param j = [2, 3, 3]
        var s[3] in [[4, 0, 2], inf] var b[3] binary
        minimize [3, 1, 3] @ (s + p)
        subject to s[i] + p[i] <= s[j] + M*(1 - b)
        subject to s[j] + p[j] <= s[i] + M*b"""),
        seed=0,
    )
    assert result.bound <= 53 <= result.fun + 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("text", "best"),
    [
        (
            """var w in [0, 3] var k in [0, 1]
            let ph = [where(t == 1, w, ph[t-1] + w + k*sin(ph[t-1])) for t in 1..12]
            minimize sum((sin(ph) - sin(2.3*(1..12)))^2)""",
            0,
        ),
        (
            """var k in [0, 20] integer var x, y in [-5, 5]
            minimize (-1)^k*(3 + cos(3*x + k) + sin(x*y)) + 0.01*k""",
            -4.99,
        ),
    ],
    ids=["recurrence", "negative base"],
)
def test_a_loose_interval_does_not_end_the_search(text, best, seed):
    assert solve(compiled(text), seed=seed).fun == pytest.approx(best, abs=1e-9)
