"""A weighted sum of squares, however the squares are spelled.

`split_squares` is the one recogniser. Least squares, penalties and standard errors each keep what
they need of its findings.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.analysis.sparsity import find_pattern
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.linear import Term, is_affine, summands
from ccpa_dsl.ir.nodes import Const, Map, Reduce, Ref, as_ref
from ccpa_dsl.numerics.colouring import ColouredPattern


@dataclass(frozen=True)
class SumOfSquares:
    residuals: Ref
    linear: bool
    pattern: ColouredPattern | None


def find_squares(terms: Sequence[Term], width: int) -> SumOfSquares | None:
    """Weighted residuals whose squares add up to the terms, if there are such."""
    builder, residuals = Builder(), []
    for _, square in split_squares(builder, terms):
        if square is None:
            return None
        residuals.append(as_ref(residual(square).weighted(builder)))
    if not residuals:
        return None
    pattern = find_pattern(residuals, width)
    return SumOfSquares(as_ref(builder.join(residuals)), is_affine(residuals), pattern)


def split_squares(
    builder: Builder, terms: Iterable[Term], split: Callable[[Term], Iterable[Term]] = summands
) -> Iterator[tuple[Term, Term | None]]:
    """Each term, with the r and the w >= 0 for which it is w r^2, or with None.

    The square of a square root, or of a norm, gives way to the terms that `split` finds beneath it.
    """
    pending = deque(terms)
    while pending:
        term = pending.popleft()
        square = _as_square(builder, term)
        if square is None or not (square.weights >= 0).all():
            yield term, None
        elif inner := radicand(square):
            pending += split(inner)
        else:
            yield term, square


def radicand(term: Term) -> Term | None:
    """What the term is a square root of, with the same weights."""
    return _argument(term) if operation(term.ref) in ("norm", "sqrt") else None


def signed(term: Term) -> Term:
    """The term with `abs` taken off."""
    return _argument(term) if operation(term.ref) == "abs" else term


def residual(square: Term) -> Term:
    """sqrt(w) r, for w r^2."""
    return signed(replace(square, weights=np.sqrt(square.weights)))


def operation(ref: Ref) -> str | None:
    node = ref.node
    return node.op.name if isinstance(node, Map) else node.op if isinstance(node, Reduce) else None


def _argument(term: Term) -> Term:
    return replace(term, ref=_read(term.ref))


def _read(ref: Ref, place: int = 0) -> Ref:
    return as_ref(ref.node.refs[place].take(ref.index))


def _as_square(builder: Builder, term: Term) -> Term | None:
    """r and w such that the term is w r^2."""
    match operation(term.ref), term.ref.node.args:
        case "square", _:
            return _argument(term)
        case "power", (_, Const() as exponent):
            half = exponent.take(term.ref.index).values / 2
            if ((half % 1 == 0) & (half > 0)).all():
                root = builder.map("pow", _read(term.ref), Const.of(half, term.ref.size))
                return replace(term, ref=as_ref(root))
        case "mul", _:
            (a, p), (b, q) = (unscaled(_read(term.ref, place)) for place in (0, 1))
            if a.key == b.key:
                return replace(term.times(p).times(q), ref=a)
    return None


def unscaled(ref: Ref) -> tuple[Ref, Floats | float]:
    """What `ref` is a constant multiple of, and the constant."""
    factor: Floats | float = 1.0
    while isinstance(node := ref.node, Map) and node.op.name in ("scale", "shrink", "neg"):
        constants = [arg.take(ref.index).values for arg in node.args if isinstance(arg, Const)]
        step = constants[0] if constants else -1.0
        factor = factor / step if node.op.name == "shrink" else factor * step
        ref = _read(ref)
    return ref, factor
