"""`sum((tail == i) * x)` inside a loop over i, as a join of the vector with the iterations."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering import joins
from ccpa_dsl.frontend.obj.lowering.arithmetic import ONE, apply, as_number, reduce_segments
from ccpa_dsl.frontend.obj.lowering.equalities import Masked, sides
from ccpa_dsl.frontend.obj.lowering.labels import check_comparison
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all
from ccpa_dsl.frontend.obj.lowering.values import Frame, Value


def lower_masked_sum(
    product: Masked | None, scope: Scope, span: Span, vectors_only: bool = False
) -> Steps[Value | None]:
    """None if it takes the usual lowering."""
    if not (product and joins.may_join(scope) and (equated := sides(product.mask))):
        return None
    column, key = sorted((yield from lower_all(equated, scope)), key=lambda side: side.batched)
    if column.batched or len(column.shape) != 1 or not key.batched or key.shape:
        return None
    count = scope.frame.count
    if count * column.shape[0] < joins.MASKED_FROM:
        return None
    if scope.work.opening:  # New values make a new join, which is cheaper than all the pairs.
        for side in (column, key):
            scope.numbers(side, "a side of this equality", product.mask.span)
    if not all(one.is_constant and np.isfinite(one.tensor.values).all() for one in (column, key)):
        return None
    operators = [operator for operator, _ in product.factors]
    factors = yield from lower_all([node for _, node in product.factors], scope)
    shapes = [column.shape] if vectors_only else [column.shape, ()]
    if any(one.shape not in shapes for one in factors) or not all(
        map(_keeps_0, operators, factors)
    ):
        return None
    check_comparison(scope, column, key, product.mask.span)
    keys = scope.dense(key, span).values
    pairs = joins.equal_pairs(scope, [keys], [column.tensor.values], span)
    inner, terms = scope.within(Frame(len(pairs.outer), scope.frame, pairs.outer)), ONE
    if not inner.frame.count:
        return Value(ONE.tensor.rearrange(lambda _: np.zeros(count)), True)
    for operator, factor in zip(operators, factors, strict=True):
        picked = as_number(inner, _picked(factor, pairs), span)
        if operator == "*" and terms is ONE:
            terms = picked
        else:
            terms = apply(inner, "mul" if operator == "*" else "div", [terms, picked], span)
    tensor, lengths = inner.spread(terms, (), True, span), np.bincount(pairs.outer, minlength=count)
    return Value(reduce_segments(scope, "sum", tensor, lengths, span), True)


def _keeps_0(operator: str, factor: Value) -> bool:
    """Whether 0 times the factor, or over it, is 0 throughout."""
    if factor.tensor.data is None:
        return True
    numbers = factor.tensor.data.ravel()[factor.tensor.fixed()]
    return bool(np.isfinite(numbers).all() and (operator == "*" or numbers.all()))


def _picked(factor: Value, pairs: joins.Pairs) -> Value:
    if not factor.shape:
        return factor.take(pairs.outer)
    rows = factor.take(pairs.outer).rows
    key = pairs.inner if rows is None else (rows, pairs.inner)
    return Value(factor.tensor.rearrange(lambda array: array[key]), True, None, factor.condition)
