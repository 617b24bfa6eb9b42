"""Write a value as a factor times an exponential, so that its logarithm needs no large number."""

from __future__ import annotations

from collections.abc import Hashable
from math import sqrt
from typing import NamedTuple

import numpy as np

from ccpa_dsl.autodiff.local import Algebra, GraphValue
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import reads
from ccpa_dsl.ir.nodes import Const, Join, Map, Operand, Reduce, Ref
from ccpa_dsl.numerics.interval_sums import pairs

SATURATING = frozenset({"exp", "exponential", "sigmoid", "tanh", "normcdf", "erf", "erfc", "gamma"})
"""The operations whose values may overflow, underflow or round to a limit, and are respelled."""
_COMPOUND = frozenset(
    {"add", "sub", "neg", "abs", "mul", "scale", "div", "shrink", "over"}
    | {"square", "sqrt", "power", "pow"}
)
_DEEPEST = 12
"""How many operations may lie between a logarithm and the exponentials that it undoes."""


class Scaled(NamedTuple):
    """`factor * exp(exponent)`."""

    factor: GraphValue
    exponent: GraphValue


class Shifted(NamedTuple):
    """`offset + weight * name(*args)`, for a constant offset and weight."""

    offset: GraphValue
    weight: GraphValue
    name: str
    args: list[GraphValue]


class Exponentials:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._known: dict[Hashable, Scaled | None] = {}

    def value(self, operand: Operand) -> GraphValue:
        return GraphValue(Algebra(self._builder, operand.size), operand)

    def shifted(self, u: GraphValue) -> Shifted:
        """See through added constants and constant factors."""
        offset, weight = self._constant(0, u), self._constant(1, u)
        for _ in range(_DEEPEST):
            name, args = self._operation(u)
            fixed = [isinstance(arg.operand, Const) for arg in args]
            if name not in ("add", "sub", "neg", "scale", "shrink") or fixed == [False, False]:
                break
            u, c = args[fixed[0]], args[-1 + fixed[0]]
            if name in ("add", "sub"):
                offset = (
                    offset - weight * c
                    if (name, fixed[0]) == ("sub", False)
                    else offset + weight * c
                )
            if name == "neg" or (name, fixed[0]) == ("sub", True):
                weight = -weight
            elif name in ("scale", "shrink"):
                weight = weight * c if name == "scale" else weight / c
        return Shifted(offset, weight, *self._operation(u))

    def plain(self, u: GraphValue) -> Scaled | None:
        """`u`, if it is a constant, or a constant times one exponential."""
        if isinstance(u.operand, Const):
            return Scaled(u, self._constant(0, u))
        offset, weight, name, args = self.shifted(u)
        if name == "exp" and is_zero(offset):
            return Scaled(weight, args[0])
        if name == "exponential" and is_zero(offset) and is_positive(args[0]):
            return Scaled(weight, args[1] * u.m.log(args[0]))
        return None

    def scaled(self, u: GraphValue, depth: int = _DEEPEST) -> Scaled | None:
        """`u`, if some part of it can go into the exponent. Its sign and domain are kept."""
        ref = u.operand
        if not isinstance(ref, Ref) or not depth:
            return None
        if ref.key not in self._known:
            self._known[ref.key] = (
                self.plain(u) or self._tail(u) or self._compound(u, ref, depth - 1)
            )
        return self._known[ref.key]

    def _tail(self, u: GraphValue) -> Scaled | None:
        """A function that overflows or underflows, or the distance of one from its limit."""
        m, (offset, weight, name, args) = u.m, self.shifted(u)
        if len(args) != 1:
            return None
        z = args[0]
        if name in ("erf", "erfc"):  # Both are multiples of normcdf, shifted.
            offset, weight = (
                (offset - weight, 2 * weight) if name == "erf" else (offset, 2 * weight)
            )
            name, z = "normcdf", z * (sqrt(2) if name == "erf" else -sqrt(2))
        elif name == "tanh":
            offset, weight, name, z = offset - weight, 2 * weight, "sigmoid", 2 * z
        if name in ("sigmoid", "normcdf") and is_zero(offset + weight):
            offset, weight, z = offset + weight, offset, -z
        if name == "exp" and is_zero(offset + weight):
            return Scaled(weight * m.expm1(z), self._constant(0, u))
        match name if is_zero(offset) else None:
            case "sigmoid":
                return Scaled(weight, -m.softplus(-z))
            case "normcdf":
                return Scaled(weight, m.log_normcdf(z))
            case "gamma":
                return Scaled(weight * m.gamma_sign(z), m.lgamma(z))
        return None

    def _compound(self, u: GraphValue, ref: Ref, depth: int) -> Scaled | None:
        if isinstance(ref.node, Join):
            return self._joined(ref, depth)
        if isinstance(ref.node, Reduce):
            return self._reduced(ref, ref.node, depth)
        m, (name, args) = u.m, self._operation(u)
        if name not in _COMPOUND:
            return None
        found = [self.scaled(arg, depth) for arg in args[: 1 if name == "pow" else 2]]
        if not any(found):
            return None
        parts = [
            f or Scaled(arg, self._constant(0, u)) for f, arg in zip(found, args, strict=False)
        ]
        (r, s), (q, t) = parts[0], parts[-1]
        match name:
            case "neg" | "abs":
                return Scaled(getattr(m, name)(r), s)
            case "mul" | "scale":
                return Scaled(r * q, s + t)
            case "div" | "shrink" | "over":
                return Scaled(r / q, s - t)
            case "square" | "sqrt" | "power" | "pow":
                c = {"square": 2.0, "sqrt": 0.5}.get(name) or args[1]
                return Scaled(r if is_zero(r - 1) else m.pow(r, c), s * c)
        return _added(Scaled(r, s), Scaled(-q if name == "sub" else q, t))

    def _joined(self, ref: Ref, depth: int) -> Scaled | None:
        places, parts = zip(*self.pieces(ref), strict=True)
        found = [part for u in parts if (part := self.scaled(u, depth))]
        columns = [[value.operand for value in column] for column in zip(*found, strict=True)]
        # The compiler's analyses take no join of constants with variables.
        if len(found) < len(parts) or any(len(set(map(type, c))) > 1 for c in columns):
            return None
        placed = (self._builder.place(ref.size, zip(places, c, strict=True)) for c in columns)
        return Scaled(*map(self.value, placed))

    def pieces(self, ref: Ref) -> list[tuple[Ints, GraphValue]]:
        """The positions in a join that each of its parts fills, and what they hold."""
        return [
            (at, self.value(ref.node.args[place].take(positions)))
            for place, at, positions in reads(ref.node, ref.index)
        ]

    def _reduced(self, ref: Ref, node: Reduce, depth: int) -> Scaled | None:
        members = (
            self.scaled(self.value(node.args[0]), depth) if node.op in ("sum", "prod") else None
        )
        if members is None or is_zero(members.exponent):
            return None
        builder, (factor, exponent) = self._builder, members
        if is_positive(factor):
            factor, exponent = self._constant(1, factor), exponent + factor.m.log(factor)
        if node.op == "prod":
            total = builder.reduce("sum", exponent.operand, node.lengths)
        else:
            total = _logsumexp(builder, exponent.operand, node.lengths)
        if is_zero(factor - 1):
            rest: Operand = Const.of(1, node.size)
        else:
            if node.op == "sum":
                whole = self.value(total.take(np.repeat(np.arange(node.size), node.lengths)))
                factor = factor * factor.m.exp(exponent - whole)
            rest = builder.reduce(node.op, factor.operand, node.lengths)
        return Scaled(self.value(rest.take(ref.index)), self.value(total.take(ref.index)))

    def _operation(self, u: GraphValue) -> tuple[str, list[GraphValue]]:
        ref = u.operand
        if not isinstance(ref, Ref) or not isinstance(ref.node, Map):
            return "", []
        return ref.node.op.name, [self.value(arg.take(ref.index)) for arg in ref.node.args]

    def _constant(self, number: float, like: GraphValue) -> GraphValue:
        return self.value(Const.of(number, like.operand.size))


def is_zero(u: GraphValue) -> bool:
    return isinstance(u.operand, Const) and u.operand.scalar == 0


def is_positive(u: GraphValue) -> bool:
    """It is a constant, and positive."""
    return isinstance(u.operand, Const) and bool((u.operand.values > 0).all())


def _added(first: Scaled, second: Scaled) -> Scaled | None:
    (r, s), (q, t) = (second, first) if is_zero(second.exponent) else (first, second)
    m = r.m
    if is_positive(r) and is_positive(q):
        t = t + m.log(q / r)
        return Scaled(r, m.softplus(t) if is_zero(s) else m.logaddexp(s, t))
    if is_zero(s):
        return None
    # Weights that vary, as in a mixture, stay outside the exponent: they may be zero.
    return Scaled(r * m.sigmoid(s - t) + q * m.sigmoid(t - s), m.logaddexp(s, t))


def _logsumexp(builder: Builder, terms: Operand, lengths: Ints) -> Operand:
    while (lengths > 1).any():
        left, right, lengths = pairs(lengths)
        paired, odd = np.flatnonzero(left != right), np.flatnonzero(left == right)
        merged = builder.map("logaddexp", terms.take(left[paired]), terms.take(right[paired]))
        terms = builder.place(len(left), [(paired, merged), (odd, terms.take(left[odd]))])
    return terms
