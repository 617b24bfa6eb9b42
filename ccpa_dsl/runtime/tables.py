"""Turn the tables of a generated module into kernels."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.codegen.program import Backend, Costs
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.numerics.patterns import Pattern
from ccpa_dsl.runtime.form import Expressions, KernelForm
from ccpa_dsl.runtime.kernel import (
    TYPICAL_CALLS,
    Change,
    Constraints,
    Context,
    Kernel,
    Part,
    Pieces,
    Squares,
    Sums,
    Terms,
)

if TYPE_CHECKING:
    from ccpa_dsl.runtime.graphs import StoredGraphs

Entry = dict[str, Any]


class TableReader:
    """Reads the tables of one module. One of format 1 has no `graphs`."""

    def __init__(self, graphs: StoredGraphs | None, backend: Backend | None = None) -> None:
        self._graphs, self._backend = graphs, backend

    def kernel(self, entry: Entry, outer: Domain) -> Kernel:
        """`outer`, (c, n), is the domain of the c outer groups that the kernel's lie in."""
        columns = entry["variables"]
        variables = np.tile(columns, (len(outer.lower), 1))

        def own(array: NDArray[Any]) -> NDArray[Any]:
            return array[:, columns].reshape(variables.shape)

        lower, upper, count = own(outer.lower), own(outer.upper), len(variables)
        objective, binder = self._routine(entry["score"]), None
        if "context" in entry:
            binder = Routine(partial(_bind, objective.code), (entry["context"], *objective.data))
        # Format 1 has a "floor", which was not rounded outward and so proves nothing.
        least = entry.get("lower_bound", -np.inf)
        costs = Costs(entry["cost"], entry.get("calls", TYPICAL_CALLS))
        if self._backend and self._graphs:
            costs = Costs(self._backend.cost(costs.elements), 1)
        return Kernel(
            variables,
            lower,
            upper,
            objective,
            costs.elements,
            calls=costs.calls,
            gradient=self._routine(entry["gradient"]) if "gradient" in entry else None,
            smooth=entry["smooth"],
            lower_bound=np.broadcast_to(least, count),
            binder=binder,
            change=self._change(entry["change"], count) if "change" in entry else None,
            sums=self._sums(entry["sums"], Domain.box(lower, upper)) if "sums" in entry else None,
            squares=self._squares(entry["squares"]) if "squares" in entry else None,
            pieces=self._pieces(entry["pieces"]) if "pieces" in entry else None,
            terms=self._terms(entry["terms"]) if "terms" in entry else None,
            constraints=self._constraints(entry.get("constraints"), count),
            integer=own(outer.integer) if outer.integer.any() else None,
            start=None if np.isnan(outer.start).all() else own(outer.start),
            form=self._form(entry),
            rows=np.arange(count),
        )

    def _form(self, entry: Entry) -> KernelForm | None:
        stored, width = self._graphs, entry["variables"].shape[1]
        if stored is None or "context" in entry:
            return None
        name = entry["name"]
        return KernelForm(lambda: Expressions(*stored.graphs.forms[name], width), self._backend)

    def _routine(self, item: tuple[Any, ...]) -> Routine:
        reference = Routine(item[0], item[1:])
        if self._backend is None or self._graphs is None:
            return reference
        return self._backend.routine(self._graphs.graphs.programs[item[0].__name__], reference)

    def _constraints(self, entry: Entry | None, count: int) -> Constraints | None:
        if entry is None:
            return None
        shape = count, entry["lower"].shape[1]
        lower, upper = (np.broadcast_to(entry[key], shape) for key in ("lower", "upper"))
        return Constraints(self._routine(entry["values"]), lower, upper)

    def _parts(self, entries: list[Entry], outer: Domain) -> tuple[Part, ...]:
        return tuple(Part(entry["variables"], self.kernel(entry, outer)) for entry in entries)

    def _change(self, entry: Entry, count: int) -> Change:
        shape = count, entry["inverse"].shape[2]
        hull = Domain.box(*(np.broadcast_to(entry[key], shape) for key in ("lower", "upper")))
        parts = self._parts(entry["parts"], hull)
        return Change(self._routine(entry["forward"]), entry["inverse"], parts, entry["exact"])

    def _sums(self, entry: Entry, domain: Domain) -> Sums:
        outer, slope = self._routine(entry["outer"]), self._routine(entry["outer_gradient"])
        return Sums(self._parts(entry["parts"], domain), outer, slope, entry["count"])

    def _squares(self, entry: Entry) -> Squares:
        pattern = Pattern(**entry["pattern"]) if "pattern" in entry else None
        residuals, tangents = self._routine(entry["residuals"]), self._routine(entry["tangents"])
        return Squares(residuals, tangents, entry["count"], entry["linear"], pattern)

    def _pieces(self, entry: Entry) -> Pieces:
        pattern = Pattern(**entry["pattern"]) if "pattern" in entry else None
        routines: Entry = {key: self._routine(entry[key]) for key in ("values", "tangents")}
        return Pieces(**{**entry, **routines, "pattern": pattern})

    def _terms(self, entry: Entry) -> Terms:
        return Terms(self._routine(entry["values"]), Pattern(**entry["pattern"]))


def _bind(code: Callable[..., Any], context: Context, index: Ints, *data: Any) -> Routine:
    return Routine(code, (context.values[index][:, None], *data))


def column_kernel(
    objective: Callable[[Floats], Floats], variables: Ints, lower: Floats, upper: Floats
) -> Kernel:
    """A kernel for any sets of variables, which evaluates the whole objective for each."""
    rows = max(1, 200_000 // len(lower))

    def evaluate(x: Floats, candidates: Floats, sets: Ints) -> Floats:
        values = np.empty(candidates.shape[:2])
        for group, columns in enumerate(sets):
            for start in range(0, candidates.shape[1], rows):
                block = candidates[group, start : start + rows]
                points = np.repeat(x[None], len(block), 0)
                points[:, columns] = block
                values[group, start : start + rows] = objective(points)
        return values

    def bind(context: Context, sets: Ints) -> Routine:
        return Routine(partial(evaluate, context.x), (sets,))

    binder = Routine(bind, (variables,))
    low, high = Domain.box(lower, upper).region
    middle = bind(Context(low / 2 + high / 2, np.zeros(0)), variables)
    return Kernel(
        variables, lower[variables], upper[variables], middle, 20 * len(lower), binder=binder
    )
