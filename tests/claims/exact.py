"""The value of a formula in real arithmetic, and how far rounding could move it.

The second comes from Monte Carlo arithmetic: the formula is computed a few more times, with a small
random error in every operand. Unlike an interval, that follows a recurrence's true sensitivity.
"""

import math
import operator
import random
from dataclasses import dataclass
from fractions import Fraction

import mpmath

real = mpmath.mp.clone()
real.prec = 4096  # A product of 77 doubles is exact, and no chain here is that long.
FUNCTION_BITS = 200
"""Elementary functions cannot be exact. This leaves their error far below ROUNDING."""
ROUNDING = 1e-12
"""The relative error of an operand. Its 4500 units in the last place cover the 8 that NumPy's
functions may take, another order of the operations, and random errors that happen to cancel."""
UNDERFLOW = 2.0**-1022
"""The absolute error of an operand: below it, doubles lose digits."""
SAMPLES = 3
"""Errors cancel to a thousandth in about one sample of a thousand, and so never in all three."""


def _power(base, exponent):
    if exponent == 2:
        return base * base
    return base**exponent if base >= 0 or real.isint(exponent) else None


def _exp(a):
    """Beyond the limit mpmath is slow, and no double tells the value from that at the limit."""
    return real.exp(max(-1e9, min(a, 1e9)))


def _exponential_entry(place, *entries):
    n, place = math.isqrt(len(entries)), int(real.nint(place))
    return real.expm(real.matrix([entries[i * n : i * n + n] for i in range(n)]))[divmod(place, n)]


ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
ARITHMETIC |= {"neg": operator.neg, "abs": abs, "min": min, "max": max}
FUNCTIONS = {name: getattr(real, name) for name in ("sin", "cos", "tanh", "atan", "log", "sqrt")}
FUNCTIONS |= {"^": _power, "exp": _exp}
FUNCTIONS |= {"expm": _exponential_entry, "lambertw": real.lambertw}
FUNCTIONS |= {
    "besselj": lambda n, x: real.besselj(int(real.nint(n)), x),
    "besseli": lambda n, x: real.besseli(abs(int(real.nint(n))), x),
}


def calculate(op, *operands):
    """The result, or None where it is undefined or infinite."""
    try:
        if op in ARITHMETIC:
            return ARITHMETIC[op](*operands)
        with real.workprec(FUNCTION_BITS):
            result = FUNCTIONS[op](*operands)
    except ZeroDivisionError:
        return None
    return result if isinstance(result, real.mpf) and real.isfinite(result) else None


def number(value):
    if isinstance(value, Fraction):
        return real.mpf(value.numerator) / value.denominator
    return real.mpf(value)


@dataclass(frozen=True)
class Sampled:
    exact: object
    samples: tuple

    @classmethod
    def of(cls, value):
        return cls(value := number(value), (value,) * SAMPLES)

    @property
    def rounding(self):
        return max(abs(sample - self.exact) for sample in self.samples)


class _Arithmetic:
    """Operations on Sampled numbers. None is an undefined one."""

    def __init__(self):
        self.rng = random.Random(0)

    def __call__(self, op, *operands):
        if None in operands or (exact := calculate(op, *(a.exact for a in operands))) is None:
            return None
        columns = [map(self.perturb, operand.samples) for operand in operands]
        if op == "^" and real.isint(exponent := operands[1].exact):
            columns[1] = [exponent] * SAMPLES  # A negative base needs it to stay whole.
        samples = (calculate(op, *row) for row in zip(*columns, strict=True))
        return Sampled(exact, tuple(exact if one is None else one for one in samples))

    def perturb(self, value):
        error = (abs(value) * ROUNDING + UNDERFLOW) * self.rng.uniform(-1, 1) if value else 0
        return real.fadd(value, error, prec=FUNCTION_BITS)


@dataclass(frozen=True)
class Evaluation:
    """A point, with all that is true of it. An undefined point has no value and no violations."""

    x: tuple
    inside: bool
    whole: bool
    value: object = None
    rounding: object = 0
    violation: object = 0
    sure_violation: object = 0
    """The largest violation, after each constraint is allowed its rounding."""
    possible_violation: object = 0
    """The largest violation, after each constraint is charged its rounding."""

    @property
    def defined(self):
        return self.value is not None

    @property
    def admissible(self):
        return self.defined and self.inside and self.whole

    @property
    def feasible(self):
        return self.admissible and self.violation == 0


def evaluate(formula, x):
    """`x` holds ints, floats, or Fractions whose denominators are powers of two."""
    x = tuple(map(number, x))
    domains = list(zip(x, formula.domains, strict=True))
    inside = all(real.isfinite(a) and low <= a <= high for a, (low, high, _) in domains)
    whole = all(real.isint(a) for a, (_, _, integer) in domains if integer)
    if not all(map(real.isfinite, x)):
        return Evaluation(x, inside, whole)
    objective, bodies = formula.evaluate(list(map(Sampled.of, x)), Sampled.of, _Arithmetic())
    if objective is None or None in bodies:
        return Evaluation(x, inside, whole)
    excesses = [
        (max(low - body.exact, body.exact - high), body.rounding)
        for (low, _, high), body in zip(formula.rows, bodies, strict=True)
    ]
    violations = (
        max([0, *(excess + side * rounding for excess, rounding in excesses)])
        for side in (0, -1, 1)
    )
    return Evaluation(x, inside, whole, objective.exact, objective.rounding, *violations)
