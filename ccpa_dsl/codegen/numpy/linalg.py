"""The functions of square matrices in NumPy."""

from __future__ import annotations

from collections.abc import Sequence

from ccpa_dsl.base.cost import ELEMENT, FLOP, Costs
from ccpa_dsl.codegen.numpy.blockwise import SPELLINGS, Spelling, Writer
from ccpa_dsl.ir.linalg import (
    Cofactors,
    Determinant,
    LinearSolve,
    LogDeterminant,
    MatrixExponential,
    MatrixFunction,
    MatrixProduct,
)

_PER_MATRIX = 100
"""Each call of BLAS or LAPACK on one matrix of a stack takes as long as so many additions."""
_PER_ENTRY = 6
"""Copying an entry in and out, and the work on it that small orders cannot do in blocks."""
_SVD = 25
"""An SVD with its vectors takes about as long as so many products of matrices."""
_PADE = 12
"""The products of matrices in an exponential, with a solve and a few squarings."""


class _MatrixSpelling(Spelling[MatrixFunction]):
    def write(self, writer: Writer, args: Sequence[str]) -> str:
        return self.by_rows(writer.helper(type(self.node).function), args, str(self.node.order))

    def costs(self, *bodies: Costs) -> tuple[float, float]:
        node, n = self.node, self.node.order
        entries, passes, calls = sum(node.arg_sizes), 1, 15
        match node:
            case MatrixProduct():
                flops, calls = float(n * node.result_size), 8
            case LinearSolve():
                flops = n**3 + 2 * n * node.result_size
            case Cofactors():
                flops, passes, calls = n**3, _SVD, 60
            case MatrixExponential():
                n = node.working_order
                flops, entries, passes, calls = n**3, n**2, _PADE, 80
            case _:
                flops = n**3
        each = _PER_MATRIX + _PER_ENTRY * entries + flops * FLOP / ELEMENT
        return node.blocks * passes * each, calls


for _kind in (
    Cofactors,
    Determinant,
    LinearSolve,
    LogDeterminant,
    MatrixExponential,
    MatrixProduct,
):
    SPELLINGS.register(_kind)(_MatrixSpelling)
