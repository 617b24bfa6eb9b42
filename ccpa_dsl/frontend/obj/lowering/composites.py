"""Functions that are built from the table's operations, and inherit what is known of those."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.values import reshaped
from ccpa_dsl.ir.tensor import Tensor, Tensors, constant
from ccpa_dsl.numerics.interval_sums import pairs


def logsumexp(tensors: Tensors, tensor: Tensor, lengths: Ints, span: Span) -> Tensor:
    """`log(sum(exp(.)))` of each consecutive segment, taken in pairs so that none overflows."""
    tensor = reshaped(tensor, (int(lengths.sum()),))
    while (lengths > 1).any():
        left, right, lengths = pairs(lengths)
        paired = np.flatnonzero(left != right)
        both = _take(tensor, left[paired]), _take(tensor, right[paired])
        merged = tensors.apply("logaddexp", *both, span=span)
        tensor = _replaced(tensors, _take(tensor, left), paired, merged)
    return tensor


def cumprod(tensors: Tensors, tensor: Tensor, span: Span) -> Tensor:
    """Running products along the last axis. Each pass doubles the length of the finished runs."""
    if tensor.is_constant:
        with np.errstate(all="ignore"):
            return constant(tensor.values.cumprod(-1))
    shape, run = tensor.shape, 1
    along = np.indices(shape)[-1].ravel()
    tensor = reshaped(tensor, along.shape)
    while run < shape[-1]:
        late = np.flatnonzero(along // run % 2)
        carried = _take(tensor, late - along[late] % run - 1)
        products = tensors.apply("mul", carried, _take(tensor, late), span=span)
        tensor, run = _replaced(tensors, tensor, late, products), 2 * run
    return reshaped(tensor, shape)


def interp(tensors: Tensors, x: Tensor, xs: Floats, ys: Floats, span: Span) -> Tensor:
    """As `numpy.interp`: the first value, plus the rise over each step's part below `x`."""
    if x.is_constant or len(xs) == 1:
        return constant(np.interp(x.values if x.is_constant else np.zeros(x.shape), xs, ys))

    def apply(op: str, *args: Tensor) -> Tensor:
        return tensors.apply(op, *args, span=span)

    past = apply("sub", reshaped(x, (*x.shape, 1)), constant(xs[:-1]))
    covered = apply("min", constant(np.diff(xs)), apply("max", past, constant(0)))
    rises = apply("mul", constant(np.diff(ys) / np.diff(xs)), covered)
    total = tensors.reduce("sum", rises, np.full(x.shape, len(xs) - 1).ravel(), span)
    return reshaped(apply("add", constant(ys[0]), total), x.shape)


def _take(tensor: Tensor, positions: Ints) -> Tensor:
    return tensor.rearrange(lambda array: array[positions])


def _replaced(tensors: Tensors, vector: Tensor, positions: Ints, values: Tensor) -> Tensor:
    """The vector with `values` at the rising `positions`."""
    kept = np.delete(np.arange(vector.shape[0]), positions)
    if not len(kept):
        return values
    order = np.argsort(np.concatenate([kept, positions]), kind="stable")
    return _take(tensors.concatenate([_take(vector, kept), values]), order)
