"""A form whose constants are held: its routines are compiled once, for all their values."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.held import OpenRoutine, split_program
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.held import GIVEN, OpenValue
from ccpa_dsl.ir.nodes import Const
from ccpa_dsl.runtime.form import Expressions, KernelForm
from ccpa_dsl.transforms.holding import held_constants, release

T = TypeVar("T")


class OpenForm(KernelForm):
    """Its graphs have held constants, so it cannot be evaluated until it is bound."""

    def open_routine(self, program: Program, reorder: bool) -> OpenRoutine:
        if program not in self._routines:
            main, prologue = split_program(program)
            first = compile_program(prologue) if prologue else None
            self._routines[program] = OpenRoutine(self.compile(main, reorder), first)
        return self._routines[program]

    @lazy
    def _routines(self) -> WeakKeyDictionary[Program, OpenRoutine]:
        """A program that was made for one set of values goes with them."""
        return WeakKeyDictionary()

    @lazy
    def constants(self) -> Routine | None:
        """The given values (G, 1, p) -> all its held constants, end to end."""
        sources = [one.source for one in held_constants(self.expressions.graphs)]
        return compile_program(Program((Builder().join(sources),), (GIVEN,))) if sources else None


class BoundForm(KernelForm):
    """An open form with values (G, 1, p) for what it is given: a row for each group.

    What is `invariant` is the open form's, unless making it reads the held numbers. What is
    `cached` comes from graphs that have the numbers, and so is found again for each set of values.
    """

    def __init__(
        self, form: OpenForm, given: Floats, domain: Domain, limits: tuple[Floats, Floats] | None
    ) -> None:
        super().__init__(form.expressions, domain, limits, form.backend)
        self.open, self.given = form, given

    @lazy
    def expressions(self) -> Expressions:
        graphs, numbers = self._expressions.graphs, {}
        if self.open.constants:
            flat, start = self.open.constants(self.given)[:, 0], 0
            for one in held_constants(graphs):
                numbers[one.key] = Const.of(flat[:, start : start + one.size], one.size)
                start += one.size
        objective, *body = release(graphs, lambda one: numbers[one.key])
        return Expressions(objective, body[0] if body else None, self._expressions.width)

    def invariant(self, key: Hashable, make: Callable[[Expressions], T]) -> T:
        def attempt(graphs: Expressions) -> tuple[T] | None:
            try:
                return (make(graphs),)
            except OpenValue:
                return None

        found = self.open.cached(key, attempt)
        return found[0] if found else self.cached(key, make)

    def compile(self, program: Program, reorder: bool = True) -> Routine:
        return self.open.open_routine(program, reorder).bind(self.given)

    @lazy
    def smooth(self) -> bool:
        return self.open.smooth

    def is_finite(self) -> Bools:
        """(G,): the given values, and all the constants that follow from them."""
        numbers = self.given[:, 0]
        if self.open.constants:
            numbers = np.concatenate([numbers, self.open.constants(self.given)[:, 0]], axis=1)
        return np.asarray(np.isfinite(numbers).all(axis=1))
