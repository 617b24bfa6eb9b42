"""The recogniser of squares, which least squares, penalties and standard errors share."""

import numpy as np
import pytest

from ccpa_dsl.analysis.squares import split_squares
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.linear import Term, expand_counting, summands
from ccpa_dsl.ir.nodes import Const, Input

X = Input(size=1, label="x").whole


def times(builder, factor, operand):
    return builder.map("mul", Const.of(factor, 1), operand)


@pytest.mark.parametrize(("factor", "weight"), [(-2, 6), (2, None)])
def test_a_product_is_a_square_only_if_its_whole_weight_is_positive(factor, weight):
    b = Builder()
    product = b.map("mul", times(b, -3, X), X)
    ((_, square),) = split_squares(b, summands(Term.of(times(b, factor, product))))
    assert (square and square.weights.item()) == weight


def test_weights_and_counts_pass_through_the_square_of_a_root():
    b = Builder()
    negated = b.map("mul", b.map("neg", X), X)
    inner = b.map("sub", b.map("sub", b.map("cos", X), negated), negated)
    outer = b.map("square", b.map("sqrt", inner))
    total = b.reduce("sum", times(b, 5, outer).take(np.zeros(3, np.intp)), np.array([3]))
    found = list(split_squares(b, expand_counting(Term.of(total)), expand_counting))
    (_, square), (other, nothing) = sorted(found, key=lambda pair: pair[1] is None)
    assert (square.ref.key, square.weights.item(), square.counts.item()) == (X.key, 30, 6)
    assert (other.ref.node.op.name, other.weights.item(), nothing) == ("cos", 15, None)
