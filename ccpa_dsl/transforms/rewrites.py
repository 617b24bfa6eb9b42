"""Respell a model, with the same values in real arithmetic.

Logarithms of exponentials and logistic functions get forms that do not overflow, nor do their
derivatives. Quadratic forms that were written term by term become matrix products.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.autodiff.local import GraphValue
from ccpa_dsl.base.arrays import distinct
from ccpa_dsl.ir.builder import Builder, Rule
from ccpa_dsl.ir.linear import Term, expand
from ccpa_dsl.ir.matrices import multiply
from ccpa_dsl.ir.nodes import Const, Join, Map, Node, Operand, Reduce, Ref, ordered
from ccpa_dsl.transforms.exponentials import SATURATING, Exponentials, Scaled, is_positive, is_zero

_BASES = {"log": np.e, "log1p": np.e, "log2": 2.0, "log10": 10.0}
_FEWEST_PRODUCTS = 64
_LEAST_FILL = 0.45
"""A form becomes a matrix product if it has this share of all the terms, as a triangle has."""


def simplify(outputs: Sequence[Operand]) -> list[Operand]:
    """For the graphs of a whole model. An output that needs no change is returned as it is."""
    nodes, builder = ordered(outputs), Builder()
    maps = [node for node in nodes if isinstance(node, Map)]
    if any(node.op.name in SATURATING for node in maps):
        builder.remember(maps)
        outputs = builder.rewrite(outputs, _stable(builder))
    if any(node.op.name == "mul" and _dense_form(node.whole) for node in maps):
        outputs = builder.rewrite(outputs, _as_matrices(builder))
    return list(outputs)


def _stable(builder: Builder) -> Rule:
    finder = Exponentials(builder)

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        found = None
        if isinstance(node, Map) and node.op.name in ("div", "over"):
            found = _logistic(finder, *map(finder.value, args))
        elif isinstance(node, Map) and node.op.name in _BASES:
            u = finder.value(args[0])
            found = _logarithm(finder, u + 1 if node.op.name == "log1p" else u, node)
        return found.operand if found else None

    return rule


def _logarithm(finder: Exponentials, u: GraphValue, node: Map) -> GraphValue | None:
    def from_parts(parts: Scaled) -> GraphValue:
        m = parts.factor.m
        name = "log" if node.op.name == "log1p" else node.op.name
        origin = int(node.origins(np.zeros(1, np.intp))[0])
        rest = finder.value(m.builder.map(name, parts.factor.operand, origin=origin))
        return rest if is_zero(parts.exponent) else rest + parts.exponent / np.log(_BASES[name])

    ref = u.operand
    if not (isinstance(ref, Ref) and isinstance(ref.node, Join)):
        return (parts := finder.scaled(u)) and from_parts(parts)
    pieces = [(at, part, finder.scaled(part)) for at, part in finder.pieces(ref)]
    if not any(parts for *_, parts in pieces):
        return None
    logarithms = [
        (at, from_parts(parts or Scaled(part, finder.value(Const.of(0, len(at))))).operand)
        for at, part, parts in pieces
    ]
    return finder.value(u.m.builder.place(ref.size, logarithms))


def _logistic(finder: Exponentials, top: GraphValue, bottom: GraphValue) -> GraphValue | None:
    """`top / (a exp(s) + b exp(t))`, where `top` is a multiple of exp(s), or s is 0."""
    offset, weight, name, args = finder.shifted(bottom)
    if name == "add" and is_zero(offset):
        terms = [finder.plain(weight * arg) for arg in args]
    else:
        terms = [finder.plain(offset), _exponential_part(finder, weight, name, args)]
    first, second = terms
    if not (first and second and is_positive(first.factor) and is_positive(second.factor)):
        return None
    own = finder.plain(top)
    for (a, s), (b, t) in ((second, first), (first, second)):
        same = own is not None and own.exponent.operand.key == s.operand.key
        if same or is_zero(s):
            factor = own.factor if own and same else top
            return factor / a * top.m.sigmoid(s - t + top.m.log(a / b))
    return None


def _exponential_part(
    finder: Exponentials, weight: GraphValue, name: str, args: list[GraphValue]
) -> Scaled | None:
    if name not in ("exp", "exponential"):
        return None
    return finder.plain(weight * getattr(weight.m, name)(*args))


def _as_matrices(builder: Builder) -> Rule:
    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if not (isinstance(node, Reduce) and node.op == "sum" and node.size == 1):
            return None
        terms, offset = expand(
            [Term.of(ref) for ref in args if isinstance(ref, Ref)], lambda n: n.linear
        )
        forms = [_matrix_product(builder, term) for term in terms]
        if not any(forms):
            return None
        parts = [form or term.weighted(builder) for form, term in zip(forms, terms, strict=True)]
        return builder.map("add", builder.total(parts), Const.of(offset, 1))

    return rule


def _dense_form(ref: Ref) -> tuple[Term, Term] | None:
    """The weighted factors of products, if they pair up most of some elements of one node."""
    if ref.size < _FEWEST_PRODUCTS or not isinstance(ref.node, Map) or ref.node.op.name != "mul":
        return None
    left, right = (_unscaled(Ref(arg.node, arg.index[ref.index])) for arg in ref.node.refs)
    if left.ref.node is not right.ref.node or left.ref.key == right.ref.key:
        return None  # Squares stay apart, since each is an observation of a fit.
    used = np.zeros(left.ref.node.size, bool)
    used[left.ref.index] = used[right.ref.index] = True
    return (left, right) if ref.size >= _LEAST_FILL * int(used.sum()) ** 2 else None


def _unscaled(ref: Ref) -> Term:
    weights = np.ones((1, 1))
    while isinstance(ref.node, Map) and ref.node.op.name == "scale":
        factor, inner = ref.node.args[0].take(ref.index), ref.node.refs[0]
        assert isinstance(factor, Const)
        weights, ref = weights * factor.values, Ref(inner.node, inner.index[ref.index])
    return Term(ref, weights, np.zeros(ref.size, bool))


def _matrix_product(builder: Builder, term: Term) -> Operand | None:
    """The elements of `u * (M @ u)`, for the symmetric M that gives them the same sum."""
    factors = _dense_form(term.ref)
    if factors is None:
        return None
    left, right = factors
    used = distinct(np.concatenate([left.ref.index, right.ref.index]))
    places = used.searchsorted(left.ref.index) * len(used) + used.searchsorted(right.ref.index)
    weights = (term.weights * left.weights * right.weights)[0]
    matrix = np.bincount(places, weights, len(used) ** 2).reshape(len(used), -1)
    u = Ref(left.ref.node, used)
    pieces = multiply(builder, (matrix / 2 + matrix.T / 2)[None], u, "Q")
    if not pieces:
        return None
    products = [builder.map("mul", u.take(rows), image) for rows, image in pieces]
    return builder.join(products)
