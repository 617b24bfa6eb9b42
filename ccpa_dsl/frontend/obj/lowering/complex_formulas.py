"""Complex arithmetic and elementary functions, in real operations that do not overflow early.

Zero has no sign here, so a point on a branch cut gets the value that NumPy gives with +0.
Each formula selects its operands before it divides, so no branch that is left out is undefined.
A `max` that changes no value shows interval arithmetic that an operand stays in its domain.

R. L. Smith, "Algorithm 116: Complex division", Communications of the ACM 5(8), 1962.
W. Kahan, "Branch cuts for complex elementary functions", in The State of the Art in Numerical
Analysis, Clarendon Press, 1987.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ccpa_dsl.frontend.obj.lowering.complex_values import Pair, Real
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.ir.tensor import constant

_LARGEST_WHOLE_POWER = 100
_TINY = math.ulp(0.0)


def _number(like: Real, number: float) -> Pair:
    return like.like(number), like.like(0)


def select(condition: Real, z: Pair, w: Pair) -> Pair:
    return condition.op("where", z[0], w[0]), condition.op("where", z[1], w[1])


def conj(z: Pair) -> Pair:
    return z[0], -z[1]


def equal(z: Pair, w: Pair) -> Real:
    return z[0].op("eq", w[0]).op("and", z[1].op("eq", w[1]))


def multiply(z: Pair, w: Pair) -> Pair:
    (a, b), (c, d) = z, w
    return a * c - b * d, a * d + b * c


def _sign(a: Real) -> Real:
    """It is 1 at 0, so that `a * _sign(a)` has a slope there."""
    return a.op("lt", 0).op("where", -1, 1)


def _positive(size: Real) -> Real:
    """A divisor, with 1 in place of 0."""
    return size.op("eq", 0).op("where", 1, size.op("max", _TINY))


def _by_size(z: Pair) -> tuple[Real, Real, Real, Real]:
    """Whether the real part is the larger; that larger part; the other; the larger magnitude."""
    a, b = z
    is_flat = a.op("abs").op("ge", b.op("abs"))
    large, small = select(is_flat, (a, b), (b, a))
    return is_flat, large, small, large.op("abs").op("max", a.op("abs").op("max", b.op("abs")) / 2)


def divide(z: Pair, w: Pair) -> Pair:
    """Smith's method."""
    is_flat, large, small, size = _by_size(w)
    ratio, unit = small / size, _sign(large)
    real, imag = multiply(z, conj(select(is_flat, (unit, ratio), (ratio, unit))))
    denominator = size * (ratio.op("pow", 2) + 1)
    return real / denominator, imag / denominator


def reciprocal(z: Pair) -> Pair:
    return divide(_number(z[0], 1), z)


def _scaled(z: Pair) -> tuple[Real, Real]:
    """The m and r in [0, 1] with |z| = m sqrt(1 + r)."""
    *_, small, size = _by_size(z)
    return size, (small / _positive(size)).op("pow", 2)


def modulus(z: Pair) -> Real:
    size, rest = _scaled(z)
    return size * (rest + 1).op("sqrt")


def squared_modulus(z: Pair) -> Real:
    return z[0].op("pow", 2) + z[1].op("pow", 2)


def angle(z: Pair) -> Real:
    a, b = z
    turn = b.op("atan2", a)
    return turn + b.op("eq", 0).op("and", turn.op("lt", 0)).op("where", math.tau, 0)


def exp(z: Pair) -> Pair:
    a, b = z
    half = (a / 2).op("exp")
    return half * b.op("cos") * half, half * b.op("sin") * half


def log(z: Pair) -> Pair:
    size, rest = _scaled(z)
    return size.op("log") + rest.op("log1p") / 2, angle(z)


def _log_to(base: float) -> Callable[[Pair], Pair]:
    def scaled(z: Pair) -> Pair:
        a, b = log(z)
        return a / math.log(base), b / math.log(base)

    return scaled


def sqrt(z: Pair) -> Pair:
    a, b = z
    size, rest = _scaled(z)
    mean = ((rest + 1).op("sqrt") + a * _sign(a) / _positive(size)) / 2
    large = size.op("sqrt") * mean.op("max", 0.25).op("sqrt")
    small = b / _positive(large) / 2
    return select(a.op("lt", 0), (small * _sign(b), large * _sign(b)), (large, small))


def power(z: Pair, w: Pair) -> Pair:
    """exp(w log z). A power of 0 is 1 for w = 0, 0 for Re w > 0, and otherwise undefined."""
    zero, one = _number(z[0], 0), _number(z[0], 1)
    vanishes = equal(z, zero).op("and", w[0].op("gt", 0).op("or", equal(w, zero)))
    result = exp(multiply(w, log(select(vanishes, one, z))))
    return select(vanishes.op("and", w[0].op("gt", 0)), zero, result)


def real_power(z: Pair, exponent: Real) -> Pair:
    """Small whole constants are taken by repeated squaring, as in NumPy."""
    given = exponent.value
    numbers = exponent.scope.dense(given, exponent.span).values if given.is_constant else None
    if numbers is None or not np.all(
        (np.abs(numbers) <= _LARGEST_WHOLE_POWER) & (numbers == np.rint(numbers))
    ):
        return power(z, (exponent, exponent.like(0)))

    def where(holds: np.ndarray) -> Real:
        return exponent.like(Value(constant(holds), given.batched, condition=True))

    counts, one = np.abs(numbers).astype(int), _number(exponent, 1)
    if (numbers < 0).any():
        is_negative = where(numbers < 0)
        z = select(is_negative, reciprocal(select(is_negative, z, one)), z)
    result = select(where(counts % 2), z, one)
    while (counts := counts // 2).any():
        z = (z[0] - z[1]) * (z[0] + z[1]), z[0] * z[1] * 2
        result = multiply(result, select(where(counts % 2), z, one))
    return result


def _hyperbolic(a: Real, of_sinh: Real, of_cosh: Real) -> Pair:
    """Multiples of sinh a and cosh a, which may be finite where those are not."""
    s, c = (a / 2).op("sinh"), (a / 2).op("cosh")
    return s * of_sinh * c * 2, c * of_cosh * c + s * of_cosh * s


def sinh(z: Pair) -> Pair:
    return _hyperbolic(z[0], z[1].op("cos"), z[1].op("sin"))


def cosh(z: Pair) -> Pair:
    return _swapped(_hyperbolic(z[0], z[1].op("sin"), z[1].op("cos")))


def tanh(z: Pair) -> Pair:
    """(sinh a cosh a + i sin b cos b) / (sinh^2 a + cos^2 b), with both divided by cosh^2 a."""
    a, b = z
    t, cos = a.op("tanh"), b.op("cos")
    weighted = (a * 2).op("sigmoid") * (a * -2).op("sigmoid") * 4 * cos
    denominator = (t * t + weighted * cos).op("max", _TINY)
    return t / denominator, weighted * b.op("sin") / denominator


def asin(z: Pair) -> Pair:
    a, b = z
    (p, q), (r, s) = sqrt((1 - a, b)), sqrt((a + 1, b))
    return a.op("atan2", p * r + q * s), (p * s + q * r).op("asinh")


def acos(z: Pair) -> Pair:
    a, b = z
    (p, q), (r, s) = sqrt((1 - a, b)), sqrt((a + 1, b))
    return p.op("atan2", r) * 2, -(p * s + q * r).op("asinh")


def acosh(z: Pair) -> Pair:
    a, b = z
    (p, q), (r, s) = sqrt((a - 1, b)), sqrt((a + 1, b))
    return (p * r + q * s).op("asinh"), q.op("atan2", r) * 2


def atanh(z: Pair) -> Pair:
    a, b = z
    size = a * _sign(a)
    distance = modulus((1 - size, b))
    real = (size / distance / distance * 4).op("max", -0.5).op("log1p") * _sign(a) / 4
    return real, (angle((a + 1, b)) + angle((1 - a, b))) / 2


def _swapped(z: Pair) -> Pair:
    return z[1], z[0]


def _mirrored(function: Callable[[Pair], Pair]) -> Callable[[Pair], Pair]:
    """-i f(iz), for an odd f that commutes with conjugation."""
    return lambda z: _swapped(function(_swapped(z)))


def cos(z: Pair) -> Pair:
    return conj(cosh(_swapped(z)))


sin, tan, atan = _mirrored(sinh), _mirrored(tanh), _mirrored(atanh)

FUNCTIONS: dict[str, Callable[[Pair], Pair]] = {
    **{one.__name__: one for one in (conj, exp, log, sqrt, sinh, cosh, tanh, cos)},
    **{one.__name__: one for one in (asin, acos, acosh, atanh)},
    "log2": _log_to(2),
    "log10": _log_to(10),
    "sin": sin,
    "tan": tan,
    "atan": atan,
    "asinh": _mirrored(asin),
    "cot": lambda z: reciprocal(tan(z)),
    "sec": lambda z: reciprocal(cos(z)),
    "csc": lambda z: reciprocal(sin(z)),
    "acot": lambda z: atan(reciprocal(z)),
    "asec": lambda z: acos(reciprocal(z)),
    "acsc": lambda z: asin(reciprocal(z)),
}
"""The element-wise functions with a complex value, by their row in the table of operations."""
