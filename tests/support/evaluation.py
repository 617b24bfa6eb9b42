"""The interpreter on numbers, with a judgement of how far rounding could move its answer."""

import math

from tests.support.interpreter import Interpreter, calculate, is_constant

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Varying(float):
    """A number that depends on a variable."""


def _gap(op, a, b=0.0, *_):
    """The distance from the arguments to a jump in the operation."""
    if op in _COMPARISONS or op in ("sign", "acot", "arccot"):
        return abs(a - b)
    if op in ("floor", "ceil") or (op == "mod" and b):
        quotient = a / (b or 1)
        return abs(math.remainder(quotient, 1)) if math.isfinite(quotient) else 0.0
    return abs(a) if op == "atan2" and b <= 1e-9 else math.inf


class Evaluation(Interpreter):
    """The objective of a model at the flat point `x`."""

    def __init__(self, text, x):
        self.x = x
        self.largest = 1.0
        """The greatest magnitude on the way."""
        self.near_jump = False
        self.objective = float(self.run(text))

    @property
    def is_reliable(self):
        return math.isfinite(self.objective) and self.largest < 1e5 and not self.near_jump

    def variable(self, name, position):
        return Varying(self.x[position])

    def scalar(self, op, *elements):
        result = super().scalar(op, *elements)
        gap = _gap(op, *elements) if elements else math.inf
        self.near_jump |= gap < 1e-9 and not (gap == 0 and is_constant(result))
        if not math.isnan(result):
            self.largest = max(self.largest, abs(result))
        return result

    def operate(self, op, *elements):
        coefficients = {"*": elements, "/": elements[:1]}.get(op, ())
        if any(is_constant(element) and element == 0 for element in coefficients):
            return 0.0
        return Varying(calculate(op, *elements))
