"""Special ordered sets as binaries and linear rows.

A set of type k has a binary for each run of k neighbours, and exactly one is 1. A member outside
that run is held at 0 by its bounds times the binaries of its own runs. See Vielma, "Mixed integer
linear programming formulation techniques", SIAM Review 57 (2015).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, ranges, starts_of
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.nl import segments
from ccpa_dsl.frontend.nl.grammar import Leaders
from ccpa_dsl.frontend.nl.records import Records, first_true
from ccpa_dsl.frontend.nl.trees import Operations
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.numerics.sparse import sparse_matrix

_WIDER, _MARGIN = 1.01, 1e-4
"""A row leaves a chosen member more room than its bound, so as to take no constraint's dual."""


class OrderedSets(NamedTuple):
    members: Ints
    """The variables, set by set and in order."""
    sizes: Ints
    types: Ints
    """1 or 2: how many neighbours may differ from 0."""


class Switches(NamedTuple):
    """The binaries, which follow the file's variables, and the terms of the rows that use them."""

    binaries: int
    rows: Ints
    variables: Ints
    weights: Floats
    ranges: Floats
    """(2, m): the bounds of the rows."""

    def domain(self, own: Domain) -> Domain:
        def padded(values: Floats, value: float) -> Floats:
            return np.append(values, np.full(self.binaries, value))

        integer = np.append(own.integer, np.ones(self.binaries, bool))
        return Domain(
            padded(own.lower, 0), padded(own.upper, 1), integer, padded(own.start, np.nan)
        )

    def operations(self, own: Operations, variables: int, constraints: int) -> Operations:
        """The file's operations, with these rows between its constraints and its objectives."""
        matrix, count, at = own.arguments, self.ranges.shape[1], len(own.levels) + constraints
        top = own.arities[:at].sum()
        rows = np.append(matrix.rows + count * (matrix.rows >= top), self.rows + top)
        columns = matrix.columns + self.binaries * (matrix.columns > variables)
        order = rows.argsort(kind="stable")
        arguments = sparse_matrix(
            rows[order],
            np.append(columns, self.variables + 1)[order],
            np.append(matrix.values, self.weights)[order],
            int(own.arities.sum()) + count,
        )
        codes, arities, records = (
            np.insert(column, at, np.full(count, value))
            for column, value in ((own.codes, 0), (own.arities, 1), (own.records, 0))
        )
        return Operations(codes, arities, own.levels, records, arguments)


def read_sets(records: Records, leaders: Leaders, name: Callable[[int], str]) -> OrderedSets | None:
    """The sets that restrict anything. `sosno` is negative for type 2, and `ref` gives the order.

    AMPL's own `sos` and `sosref` only describe binaries that the model already has.
    """
    numbers = segments.variable_suffix(records, leaders, b"sosno")
    if numbers is None:
        return None
    places = segments.variable_suffix(records, leaders, b"ref")
    places = np.zeros_like(numbers) if places is None else places
    members = np.lexsort((places, numbers))
    members = members[numbers[members] != 0]
    labels, sizes = np.unique(numbers[members], return_counts=True)
    types = 1 + (labels < 0)
    binding = sizes > types
    members = members[binding.repeat(sizes)]
    left, right = members[:-1], members[1:]
    tied = (numbers[left] < 0) & (numbers[left] == numbers[right]) & (places[left] == places[right])
    if (at := first_true(tied)) is not None:
        message = f"{name(left[at])} and {name(right[at])} have the same weight in an SOS2 set"
        raise ModelError(message, file=records.file, help="give each member its own `ref`")
    return OrderedSets(members, sizes[binding], types[binding]) if len(members) else None


def switches(sets: OrderedSets, bounds: Floats, name: Callable[[int], str], file: str) -> Switches:
    """`bounds` is (2, n), and holds at every feasible point."""
    members, sizes, types = sets
    reach = bounds[:, members] * [[-1], [1]]
    if (at := first_true(np.isinf(reach.max(0)))) is not None:
        end = "lower" if reach[0, at] == np.inf else "upper"
        message = f"{name(members[at])} is in a special ordered set (SOS), but has no {end} bound"
        raise ModelError(message, file=file, help="give it finite bounds, as tight as you can")
    runs = sizes - types + 1
    owners = np.arange(len(sizes)).repeat(runs)
    binaries = bounds.shape[1] + np.arange(len(owners))

    # Each side on which a member can leave 0 has a row: ±member - reach * binaries <= 0.
    sides, held = (reach > 0).nonzero()
    row_of = np.full(reach.shape, -1)
    row_of[sides, held] = len(sizes) + np.arange(len(held))
    covered = ranges(ranges(starts_of(sizes), runs), types[owners])
    side, pair = (row_of[:, covered] >= 0).nonzero()
    room = _WIDER * reach[side, covered[pair]] + _MARGIN
    return Switches(
        len(binaries),
        np.concatenate([owners, row_of[sides, held], row_of[side, covered[pair]]]),
        np.concatenate([binaries, members[held], binaries.repeat(types[owners])[pair]]),
        np.concatenate([np.ones(len(owners)), 2.0 * sides - 1, -room]),
        np.array([[1, -np.inf], [1, 0]]).repeat([len(sizes), len(held)], axis=1),
    )
