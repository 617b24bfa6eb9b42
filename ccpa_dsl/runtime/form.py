"""What all the groups of one form share: their graphs, and whatever is derived from those."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ccpa_dsl.analysis.smoothness import is_smooth
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Backend, Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.runtime.structure import KernelConstraints, SparseSum, Squares, Structure
from ccpa_dsl.transforms.blocks import Recognised, recognise_terms

T = TypeVar("T")


class Expressions(NamedTuple):
    """Graphs over one input, x. A constant has a row for each group of the form, or one for all."""

    objective: Operand
    constraints: Operand | None
    width: int

    @property
    def graphs(self) -> list[Operand]:
        return [self.objective] if self.constraints is None else [self.objective, self.constraints]


class KernelForm:
    """Each routine is compiled when it is first asked for."""

    lower_bound: Floats | None = None
    """(G,): the interval bound of the objective, if the compiler has taken it."""

    def __init__(
        self,
        expressions: Expressions,
        domain: Domain,
        limits: tuple[Floats, Floats] | None = None,
        backend: Backend | None = None,
    ) -> None:
        """`domain` is (G, k), and the constraints' `limits` broadcast to (G, c)."""
        self._expressions, self.domain, self.limits = expressions, domain, limits
        self.backend = backend
        self._known: dict[Hashable, Any] = {}

    @lazy
    def expressions(self) -> Expressions:
        return self._expressions

    def cached(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        """`make(expressions)`, which is called once for each `key`."""
        if key not in self._known:
            self._known[key] = make(self.expressions)
        return self._known[key]

    def invariant(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        """As `cached`, but found once for all values of open params, unless `make` reads them.

        So its graphs may have held constants, and only `routine` can evaluate them.
        """
        return self.cached(key, make)

    def routine(self, program: Program, reorder: bool = True) -> Routine:
        """`compile`, once for each program."""
        if program not in self._known:
            self._known[program] = self.compile(program, reorder)
        return self._known[program]

    def derive(
        self, key: Hashable, make: Callable[[Expressions], Program], reorder: bool = True
    ) -> Routine:
        """The routine of the program `make(expressions)`, which is compiled once."""
        return self.routine(self.invariant(key, make), reorder)

    def on(self, backend: Backend) -> KernelForm:
        return KernelForm(self.expressions, self.domain, self.limits, backend)

    def compile(self, program: Program, reorder: bool = True) -> Routine:
        """A routine for all the form's groups, on its back end."""
        reference = compile_program(program, reorder)
        return self.backend.routine(program, reference) if self.backend else reference

    @lazy
    def objective(self) -> Routine:
        return self.derive("objective", lambda e: Program((e.objective,), scalar=True), False)

    @lazy
    def gradient(self) -> Routine:
        return self.derive("gradient", lambda e: gradient_program(e.objective, e.width))

    @lazy
    def constraints(self) -> KernelConstraints | None:
        if self._expressions.constraints is None or self.limits is None:
            return None
        shape = len(self.domain.lower), self._expressions.constraints.size
        lower, upper = (b if b.shape == shape else np.broadcast_to(b, shape) for b in self.limits)
        values = self.derive("constraints", lambda e: Program(tuple(e.graphs[1:])), False)
        return KernelConstraints(values, lower, upper)

    @lazy
    def smooth(self) -> bool:
        return is_smooth(self._expressions.graphs)

    @lazy
    def structure(self) -> Structure:
        """What a descent can use: squares, and sparse terms."""
        if self._expressions.constraints is not None:
            return Structure()
        return self._with_routines(self.invariant("terms", _term_programs))

    def _with_routines(self, found: TermPrograms) -> Structure:
        squares = terms = None
        if (known := found.squares) is not None:
            residuals, tangents = self.routine(found.residuals, False), self.routine(found.tangents)
            squares = Squares(
                residuals, tangents, known.residuals.size, known.linear, known.pattern
            )
        if found.terms is not None:
            terms = SparseSum(self.routine(found.values, False), found.terms.pattern)
        return Structure(squares, terms)

    @lazy
    def is_plain(self) -> bool:
        """No variable is an integer, or has a starting value."""
        return not self.domain.integer.any() and bool(np.isnan(self.domain.start).all())


class TermPrograms:
    """The squares and the sparse terms of an objective, if any, and the programs for them."""

    def __init__(self, found: Recognised) -> None:
        self.squares, self.terms = found.squares, found.terms
        residuals = (found.squares.residuals,) if found.squares else ()
        self.residuals = Program(residuals)
        self.tangents = Program(residuals, ("x", "dx"), kind="tangents")
        self.values = Program((found.terms.values,) if found.terms else ())


def _term_programs(expressions: Expressions) -> TermPrograms:
    return TermPrograms(recognise_terms(expressions.objective, expressions.width))


def gradient_program(objective: Operand, width: int) -> Program:
    return Program((objective,), scalar=True, kind="value and gradient", width=width)
