"""A complex value as two real ones, and a real value that formulas can be written in."""

from __future__ import annotations

from dataclasses import dataclass, field

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.arithmetic import ZERO, apply, as_number, broadcast
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.ir.tensor import constant


@dataclass(slots=True, eq=False)
class Complex(Value):
    """Its own fields are the real part. `complex_marking` keeps it from code for real values."""

    imag: Value = field(kw_only=True)
    """Of the same shape, and batched if the real part is."""

    @staticmethod
    def of(real: Value, imag: Value) -> Complex:
        return Complex(real.tensor, real.batched, real.rows, imag=imag)

    @property
    def real(self) -> Value:
        return Value(self.tensor, self.batched, self.rows)

    def take(self, iterations: Ints) -> Value:
        return Complex.of(self.real.take(iterations), self.imag.take(iterations))

    def named(self, name: str) -> Value:
        return Complex.of(*(part.named(label) for label, part in named_parts(name, self)))


def named_parts(name: str, value: Value) -> list[tuple[str, Value]]:
    """The real values that stand for a declared one in a result."""
    if isinstance(value, Complex):
        return [(f"{name}.real", value.real), (f"{name}.imag", value.imag)]
    return [(name, value)]


@dataclass(frozen=True, slots=True, eq=False)
class Real:
    """A real value, whose operators lower the operations of the table at one place."""

    value: Value
    scope: Scope
    span: Span

    def like(self, other: Real | Value | float) -> Real:
        if isinstance(other, Real):
            return other
        value = other if isinstance(other, Value) else Value(constant(other))
        return Real(value, self.scope, self.span)

    def op(self, name: str, *others: Real | float) -> Real:
        operands = [self.value, *(self.like(other).value for other in others)]
        return self.like(apply(self.scope, name, operands, self.span))

    def __add__(self, other: Real | float) -> Real:
        return self.op("add", other)

    def __sub__(self, other: Real | float) -> Real:
        return self.op("sub", other)

    def __rsub__(self, other: float) -> Real:
        return self.like(other) - self

    def __mul__(self, other: Real | float) -> Real:
        return self.op("mul", other)

    def __truediv__(self, other: Real | float) -> Real:
        return self.op("div", other)

    def __neg__(self) -> Real:
        return self.op("neg")


Pair = tuple[Real, Real]
"""The real and the imaginary part. They broadcast together."""


def split(scope: Scope, value: Value, span: Span) -> Pair:
    if isinstance(value, Complex):
        return Real(value.real, scope, span), Real(value.imag, scope, span)
    return Real(as_number(scope, value, span), scope, span), Real(ZERO, scope, span)


def joined(z: Pair) -> Complex:
    scope, span = z[0].scope, z[0].span
    real, imag = (as_number(scope, part.value, span) for part in z)
    shape, batched = broadcast(scope, real.shape, imag.shape, span), real.batched or imag.batched
    return Complex.of(
        *(Value(scope.spread(v, shape, batched, span), batched) for v in (real, imag))
    )
