"""One group as linear rows over its variables and auxiliary ones, which definitions tie to them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccpa_dsl.analysis.propagation import tighten
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Const, Input, Operand
from ccpa_dsl.ir.ops import OPS
from ccpa_dsl.numerics.affine import AffineMap
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.polyhedral.curves import Curves
from ccpa_dsl.solvers.polyhedral.lifting import PRODUCT, QUOTIENT, SUM, Auxiliary, Lifter
from ccpa_dsl.solvers.polyhedral.quadratics import as_squares

_PROPAGATED_ERROR = 1e-7
"""A bound this near to a whole number is rounded to it, and not past it. `whole_bounds` forgives
one constant's rounding: too little here, where that of whole rows is divided by a coefficient."""


@dataclass(frozen=True)
class Lifted:
    """z is the group's `width` variables and then the auxiliary ones."""

    width: int
    bodies: AffineMap
    """The objective and then the constraints. One that could not be lifted has the offset NaN."""
    sums: AffineMap
    sum_columns: Ints
    products: Ints
    """(3, p): the columns of `w = u * v`, followed by those of `u * v = w` for each u = w / v."""
    quotients: int
    curves: tuple[Curves, ...]
    whole: Bools
    """The columns that take whole values only."""
    compound: Bools
    """The bodies that have a nonlinear part beyond functions of one affine form each, and
    products with binary variables. Envelopes alone do not converge to them."""
    depth: int

    @property
    def size(self) -> int:
        return len(self.whole)

    @cached_property
    def arguments(self) -> Bools:
        """The columns on whose ranges the envelopes depend."""
        mask = np.zeros(self.size, bool)
        mask[np.concatenate([*self.products[1:], *(c.arguments for c in self.curves)])] = True
        return mask

    @cached_property
    def equations(self) -> AffineMap:
        """The definitions of the sums, as forms that are 0."""
        return self.sums - AffineMap.of_columns(self.sum_columns)

    def extend(self, x: Floats) -> Floats:
        """The z of a point."""
        z = np.concatenate([x, np.zeros(self.size - self.width)])
        (w, u, v), (top, ratio, bottom) = self._multiplied_and_divided
        for _ in range(self.depth):
            z[self.sum_columns] = self.sums.at(z)
            z[w], z[ratio] = z[u] * z[v], z[top] / z[bottom]
            for curves in self.curves:
                z[curves.columns] = curves.values(z)
        return z

    @property
    def _multiplied_and_divided(self) -> list[Ints]:
        return np.split(self.products, [self.products.shape[1] - self.quotients], axis=1)

    def propagate(self, box: Interval, sides: Interval, rounds: int) -> Interval:
        """Boxes (B, size) narrowed to where the bodies can lie within `sides` (1 + c,).

        An empty box has `low > high` somewhere.
        """
        outputs, kept = self._graph
        if not outputs:
            return box
        ranges = [Interval(*(side[None, kept] for side in sides))] if kept.any() else []
        ranges += [Interval(*np.zeros((2, 1, output.size))) for output in outputs[len(ranges) :]]
        for _ in range(rounds):
            low, high = tighten(outputs, ranges, box, rounds=1, quick=True)
            low = np.where(self.whole, np.ceil(low - _PROPAGATED_ERROR), low)
            high = np.where(self.whole, np.floor(high + _PROPAGATED_ERROR), high)
            before, box = box, Interval(low, high)
            alive = (low <= high).all(1, keepdims=True)
            opened = (np.isinf(before.low) > np.isinf(low)) | (
                np.isinf(before.high) > np.isinf(high)
            )
            if not (alive & (opened | (high - low < 0.9 * (before.high - before.low)))).any():
                break
        return box

    @cached_property
    def _graph(self) -> tuple[list[Operand], Bools]:
        """The bodies that are not constant, and then what the definitions make 0."""
        builder, z = Builder(), Input(size=self.size, label="x").whole
        kept = np.isfinite(self.bodies.offset) & (self.bodies.lengths > 0)
        linear = self.bodies.take(kept), self.equations
        outputs = [_operand(builder, forms, z) for forms in linear if len(forms)]
        w, u, v = self.products
        results = [(c.columns, c.graph(builder, z)) for c in self.curves]
        results += [(w, builder.map("mul", z.take(u), z.take(v)))] if len(w) else []
        return outputs + [builder.map("sub", z.take(at), y) for at, y in results], kept


def _operand(builder: Builder, forms: AffineMap, z: Operand) -> Operand:
    terms = builder.map("mul", Const.of(forms.values, forms.nnz), z.take(forms.columns))
    sums = builder.reduce("sum", terms, forms.lengths)
    return builder.map("add", sums, Const.of(forms.offset, len(forms)))


def graphs_of(kernel: Kernel) -> list[Operand]:
    """The objective, and the constraints if there are any, of the kernel's groups."""
    assert kernel.expressions is not None
    objective, constraints, _ = kernel.expressions
    outputs = [objective] if constraints is None else [objective, constraints]
    return take_groups(outputs, kernel.form_rows)


@np.errstate(all="ignore")
def lift(kernel: Kernel, with_quotients: bool = True) -> Lifted:
    """The lifted form of a kernel's only group."""
    lifter, domain = Lifter(kernel.lower[0], with_quotients), kernel.domain[0]
    bodies = as_squares(lifter, lifter.lift(graphs_of(kernel)))
    known = np.isfinite(bodies.offset + bodies.row_sums(bodies.values))
    bodies = bodies.select(known[bodies.rows]).shifted(np.where(known, 0.0, np.nan))
    definitions, places = _needed(lifter, bodies.columns)
    bodies = AffineMap.of(bodies.rows, places[bodies.columns], bodies.values, bodies.offset)
    whole = domain.integer.tolist()
    binary = (domain.integer & (domain.upper - domain.lower <= 1)).tolist()
    degree, depth = [0] * kernel.width, [0] * kernel.width
    by_name: dict[str, list[tuple[int, Auxiliary]]] = defaultdict(list)
    for column, definition in enumerate(definitions, kernel.width):
        name, columns, numbers = definition
        by_name[name].append((column, definition))
        polynomial = name in (SUM, PRODUCT) and all(number % 1 == 0 for number in numbers)
        whole.append(polynomial and all(whole[c] for c in columns))
        binary.append(name == PRODUCT and all(binary[c] for c in columns))
        depth.append(1 + max(depth[c] for c in columns))
        exact = name == SUM or (name == PRODUCT and any(binary[c] for c in columns))
        added = 0 if exact else 2 if name in (PRODUCT, QUOTIENT) else 1
        degree.append(added + max(degree[c] for c in columns))
    sums, products, quotients = (by_name.pop(name, []) for name in (SUM, PRODUCT, QUOTIENT))
    triples = [(w, *d.columns) for w, d in products]
    triples += [(d.columns[0], ratio, d.columns[1]) for ratio, d in quotients]
    return Lifted(
        kernel.width,
        bodies,
        _sum_forms([definition for _, definition in sums]),
        np.array([column for column, _ in sums], np.intp),
        np.array(triples, np.intp).reshape(-1, 3).T,
        len(quotients),
        tuple(_curves(name, members, np.array(whole)) for name, members in by_name.items()),
        np.array(whole),
        ~known | (bodies.row_maxima(np.array(degree, float)[bodies.columns]) > 1),
        max(depth),
    )


def _needed(lifter: Lifter, used: Ints) -> tuple[list[Auxiliary], Ints]:
    """The definitions that the `used` columns rest on, renumbered, and each column's new place."""
    mask = np.zeros(lifter.width + len(lifter.definitions), bool)
    mask[: lifter.width] = mask[used] = True
    needed = mask.tolist()
    numbered = list(enumerate(lifter.definitions, lifter.width))
    for column, definition in reversed(numbered):
        for argument in definition.columns if needed[column] else ():
            needed[argument] = True
    places = np.cumsum(needed) - 1
    new = places.tolist()
    return [
        Auxiliary(name, tuple([new[c] for c in columns]), numbers)
        for column, (name, columns, numbers) in numbered
        if needed[column]
    ], places


def _sum_forms(definitions: list[Auxiliary]) -> AffineMap:
    return AffineMap.of(
        np.array([row for row, d in enumerate(definitions) for _ in d.columns], np.intp),
        np.array([column for d in definitions for column in d.columns], np.intp),
        np.array([weight for d in definitions for weight in d.numbers[:-1]], float),
        np.array([d.numbers[-1] for d in definitions], float),
    )


def _curves(name: str, members: list[tuple[int, Auxiliary]], whole: Bools) -> Curves:
    columns, arguments = np.array([(column, d.columns[0]) for column, d in members]).T
    a, b, exponents = np.array([d.numbers for _, d in members]).T
    return Curves(OPS[name], columns, arguments, a, b, exponents, whole[arguments])
