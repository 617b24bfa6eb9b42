"""A graph of scalar operations, in which each distinct value exists once.

Sums and constant factors stay pending until a nonlinear operation needs them, and then become one
weighted sum. So `(2*x)*y`, `y*x*2` and `-(x*(-2*y))` are all twice the one product `x*y`.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple, TypeAlias

import numpy as np

from ccpa_dsl.ir.ops import OPS

Scalar: TypeAlias = "float | int | list[tuple[float, Scalar]]"
"""A constant, the number of an operation or a variable, or a pending sum of (weight, part)."""

SUM = "sum"

_JUMPS = frozenset({"floor", "ceil", "sign", "mod", "lt", "le", "gt", "ge", "eq", "ne"})
"""Operations that magnify a rounding error, so that factors under them are not multiplied out."""


class Operation(NamedTuple):
    name: str
    """A row of the table of operations, or SUM."""
    args: tuple[int | None, ...]
    """None stands for a constant."""
    constants: tuple[float, ...]
    """The constant arguments; for a sum, its weights and then its added constant."""


class Scalars:
    """The variables are numbered first, and every operation after its arguments."""

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.operations: list[Operation] = []
        self._numbers: dict[Operation, int] = {}

    def operation(self, number: int) -> Operation:
        return self.operations[number - self.variables]

    def _number(self, operation: Operation) -> int:
        number = self._numbers.setdefault(operation, self.variables + len(self.operations))
        if number == self.variables + len(self.operations):
            self.operations.append(operation)
        return number

    def value(self, scalar: Scalar, exact: bool = False) -> float | int:
        """A constant, or the number of what computes `scalar`."""
        return self._sum(*self._terms(scalar, exact)) if isinstance(scalar, list) else scalar

    def objective(self, scalar: Scalar) -> tuple[float | int, float]:
        """As `value`, and its added constant. Equal squares stay apart: each is an observation."""
        weights, offset = self._terms(scalar)
        parts = self._parts(scalar)
        terms = [(n, w) for w, n in parts if isinstance(n, int) and n in weights and w]
        if len(terms) == len(weights) or not all(map(self._is_square, weights)):
            return self._sum(weights, offset), offset
        numbers, factors = zip(*sorted(terms), strict=True)
        return self._number(Operation(SUM, numbers, (*map(_finite, factors), offset))), offset

    def _is_square(self, number: int) -> bool:
        if number < self.variables:
            return False
        name, args, constants = self.operation(number)
        return name == "pow" and args[1] is None and constants == (2.0,)

    def _parts(self, scalar: Scalar, exact: bool = False) -> Iterator[tuple[float, float | int]]:
        """The weight and the value of each term of a pending sum, as it was written."""
        pending = [(1.0, scalar)]
        while pending:
            weight, part = pending.pop()
            if exact and isinstance(part, list) and abs(weight) != 1:
                part = self.value(part)
            if isinstance(part, list):
                pending += [(weight * factor, inner) for factor, inner in reversed(part)]
            else:
                yield weight, part

    def _terms(self, scalar: Scalar, exact: bool = False) -> tuple[dict[int, float], float]:
        weights: dict[int, float] = {}
        offset = 0.0
        for weight, part in self._parts(scalar, exact):
            if isinstance(part, int):
                weights[part] = weights.get(part, 0.0) + weight
            else:
                offset += weight * part
        return {number: weight for number, weight in weights.items() if weight}, _finite(offset)

    def _sum(self, weights: dict[int, float], offset: float) -> float | int:
        numbers = tuple(sorted(weights))
        if not numbers:
            return offset
        constants = (*[_finite(weights[number]) for number in numbers], offset)
        if constants == (1.0, 0.0):
            return numbers[0]
        return self._number(Operation(SUM, numbers, constants))

    def _factored(self, scalar: Scalar) -> tuple[float, float | int]:
        """`scalar` as a constant factor times a value."""
        if not isinstance(scalar, list):
            return 1.0, scalar
        weights, offset = self._terms(scalar)
        if len(weights) == 1 and not offset:
            number, weight = weights.popitem()
            return weight, number
        return 1.0, self._sum(weights, offset)

    def multiply(self, left: Scalar, right: Scalar) -> Scalar:
        if isinstance(right, float):
            left, right = right, left
        if isinstance(left, float):
            return _finite(left * right) if isinstance(right, float) else [(left, right)]
        (p, a), (q, b) = self._factored(left), self._factored(right)
        if isinstance(a, float) or isinstance(b, float):
            return [(p * q, self.multiply(a, b))]
        product = self.apply("pow", a, 2.0) if a == b else self.apply("mul", min(a, b), max(a, b))
        return [(p * q, product)]

    def apply(self, name: str, *scalars: Scalar) -> float | int:
        args = [self.value(scalar, name in _JUMPS) for scalar in scalars]
        constants = tuple([arg for arg in args if isinstance(arg, float)])
        if len(constants) == len(args):
            with np.errstate(all="ignore"):
                return _finite(float(OPS[name].evaluate(*map(np.float64, constants))))
        match name, args:
            case "where", [float(condition), _, _]:
                return args[1 if condition else 2]
            case "pow", [_, float(1.0)]:
                return args[0]
            case "pow", [_, float(0.0)] | [float(1.0), _]:
                return 1.0
            case "div", [_, float(0.0)]:
                raise ArithmeticError("a division by the constant 0")
        numbers = tuple([arg if isinstance(arg, int) else None for arg in args])
        return self._number(Operation(name, numbers, constants))

    def choose(self, condition: Scalar, chosen: Scalar, other: Scalar) -> Scalar:
        """`chosen` where `condition` is not 0, and `other` elsewhere."""
        test = self.value(condition, exact=True)
        if isinstance(test, int) and test >= self.variables:
            match self.operation(test):
                case Operation("where", (int(comparison), None, None), (1.0, 0.0)):
                    return self.apply("where", comparison, chosen, other)
        return self.apply("where", self.apply("ne", test, 0.0), chosen, other)

    def compare(self, name: str, left: Scalar, right: Scalar) -> Scalar:
        """1 where the comparison holds, and 0 elsewhere."""
        return self.apply("where", self.apply(name, left, right), 1.0, 0.0)


def total(*parts: tuple[float, Scalar]) -> Scalar:
    constants = [weight * part for weight, part in parts if isinstance(part, float)]
    return _finite(sum(constants, 0.0)) if len(constants) == len(parts) else list(parts)


def _finite(value: float) -> float:
    if not isfinite(value):
        raise ArithmeticError(f"a constant that comes to {value}")
    return value
