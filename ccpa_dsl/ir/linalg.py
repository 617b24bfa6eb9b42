"""Kinds of node for square matrices. A block holds each matrix row by row.

Nothing is proved about their ranges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.numerics import matrix_functions as functions


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class MatrixFunction(Blockwise):
    """A function of `numerics.matrix_functions`. By default, from one matrix to a number."""

    order: int

    function: ClassVar[Callable[..., Floats]]

    @property
    def result_size(self) -> int:
        return 1

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        return (self.order**2,)

    @property
    def smooth(self) -> bool:
        return True

    def evaluate(self, *args: Floats) -> Floats:
        return type(self).function(self.order, *args)


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Determinant(MatrixFunction):
    function = functions.matrix_det


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class LogDeterminant(MatrixFunction):
    function = functions.matrix_logdet


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class LinearSolve(MatrixFunction):
    """The X with A X = B. An inverse is that for B = I."""

    columns: int

    function = functions.matrix_solve

    @property
    def result_size(self) -> int:
        return self.order * self.columns

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        return self.order**2, self.result_size


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class MatrixProduct(MatrixFunction):
    """(rows, order) times (order, columns), with no element for each term. Derivatives use it."""

    rows: int
    columns: int

    function = functions.matrix_product

    @property
    def result_size(self) -> int:
        return self.rows * self.columns

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        return self.rows * self.order, self.order * self.columns


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class WithDirections(MatrixFunction):
    """A matrix from a matrix, differentiated in the direction of each further argument."""

    directions: int = 0

    @property
    def result_size(self) -> int:
        return self.order**2

    @property
    def arg_sizes(self) -> tuple[int, ...]:
        return (self.order**2,) * (1 + self.directions)


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class Cofactors(WithDirections):
    """The gradient of the determinant. It takes at most one direction."""

    function = functions.matrix_cofactors


@dataclass(eq=False, repr=False, slots=True, kw_only=True)
class MatrixExponential(WithDirections):
    function = functions.matrix_exp

    @property
    def working_order(self) -> int:
        """Of the block triangular matrix whose exponential is taken."""
        return self.order << self.directions
