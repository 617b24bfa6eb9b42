"""Constants whose values are given at run time: open params, and variables that are held.

To every analysis of structure a `Held` is a constant. One that reads its numbers gets `OpenValue`,
so what is found without that error is true for all values.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NoReturn

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.nodes import Const, Operand, Ref

GIVEN = "given"
"""The label of the input from which held constants are computed."""


class OpenValue(Exception):
    """The numbers of a held constant were needed."""


class Held(Const):
    __slots__ = ("source",)

    def __init__(self, source: Ref) -> None:
        """`source` is its formula, a graph of the input `GIVEN`."""
        self.source, self.size, self.label = source, source.size, None

    @property
    def values(self) -> NoReturn:  # type: ignore[override]
        raise OpenValue

    @property
    def scalar(self) -> None:
        return None

    @property
    def key(self) -> Hashable:
        return GIVEN, self.source.key

    def take(self, index: Ints) -> Const:
        return held(self.source.take(index))


def held(formula: Operand) -> Const:
    return Held(formula) if isinstance(formula, Ref) else formula


def formula_of(constant: Operand) -> Operand:
    """What `held` makes that constant of."""
    if isinstance(constant, Held):
        return constant.source
    if not isinstance(constant, Const) or len(constant.values) > 1:
        raise OpenValue
    return constant
