"""A graph of scalar operations, in which each distinct value exists once.

Each method makes many like operations in one call. Constant factors stay outside the graph until
an operation other than a product needs them. So `(2*x)*y`, `y*x*2` and `-(x*(-2*y))` are all twice
the one product `x*y`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.ir.ops import OPS
from ccpa_dsl.numerics.sparse import SparseMatrix, sparse_matrix

ONE = 0
"""The number of the constant 1. The variables come next, and each operation after its arguments."""

NAMES = ("sum", *OPS)
"""The operations by their codes."""
_CODES = {name: code for code, name in enumerate(NAMES)}
SUM, POWER = _CODES["sum"], _CODES["pow"]

_ENTRY = np.dtype([("code", np.int32), ("number", np.int32), ("factor", float)])
"""One argument of an operation. Their bytes, end to end, are the key by which it is found."""


class TooDeepError(Exception):
    """Operations lie inside one another past the limit."""


@dataclass(slots=True)
class Multiples:
    """Constant multiples of values of the graph. A constant is a multiple of ONE."""

    factors: Floats
    numbers: Ints

    @staticmethod
    def constant(value: float) -> Multiples:
        """One, to stand beside any number of others as an argument."""
        return Multiples(np.array([value]), np.array([ONE]))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Ints | Bools | slice) -> Multiples:
        return Multiples(self.factors[index], self.numbers[index])

    def __setitem__(self, index: Ints | Bools | slice, other: Multiples) -> None:
        self.factors[index], self.numbers[index] = other.factors, other.numbers

    def copy(self) -> Multiples:
        return Multiples(self.factors.copy(), self.numbers.copy())


@dataclass(frozen=True)
class ScalarTable:
    """A finished graph, with a row for each number. ONE and the variables have no arguments."""

    codes: Ints
    arguments: SparseMatrix[Floats]
    """The terms of a sum. Another operation has its arguments in order, as constants or once."""
    generations: list[int]
    """The first operation's number, and the end of each run in which none reads another."""


class Scalars:
    def __init__(self, variables: int) -> None:
        self._generations = [variables + 1]
        self._known: dict[bytes, int] = {}
        self._conditions: dict[int, int] = {}
        """For each `where(c, 1, 0)`, its `c`."""

    def __len__(self) -> int:
        """The number of operations."""
        return len(self._known)

    def table(self) -> ScalarTable:
        first, size = self._generations[0], self._generations[-1]
        entries = np.frombuffer(b"".join(self._known), _ENTRY)
        lengths = np.fromiter(map(len, self._known), np.intp, len(self)) // _ENTRY.itemsize
        rows, codes = np.arange(first, size).repeat(lengths), np.full(size, -1)
        codes[rows] = entries["code"]
        columns, factors = entries["number"].astype(np.intp), entries["factor"].copy()
        return ScalarTable(codes, sparse_matrix(rows, columns, factors, size), self._generations[:])

    def _number(self, keys: list[bytes]) -> Ints:
        """The numbers of these operations, which are made if they are new."""
        known, first = self._known, self._generations[0]
        found = np.fromiter(
            map(known.setdefault, keys, map(len, repeat(known))), np.intp, len(keys)
        )
        if first + len(known) > self._generations[-1]:
            self._generations.append(first + len(known))
        return found + first

    def _number_rows(self, codes: Ints | int, args: Multiples) -> Ints:
        """The same for `args` that are matrices, with a row for each operation."""
        entries = _entries(codes, args)
        return self._number(entries.view(f"V{entries.shape[1] * _ENTRY.itemsize}").ravel().tolist())

    def sums(self, terms: SparseMatrix[Floats]) -> Multiples:
        """The sum of each row, which must have an entry. The columns are numbers of values."""
        height = terms.pattern.height
        if terms.nnz == height:
            return Multiples(_finite(terms.values), terms.columns * (terms.values != 0))
        return self._sums(_like_terms_added(terms))

    def _sums(self, terms: SparseMatrix[Floats]) -> Multiples:
        pattern, entries = terms.pattern, Multiples(terms.values, terms.columns)
        result = Multiples(np.zeros(pattern.height), np.zeros(pattern.height, np.intp))
        result[terms.rows] = entries
        if len(long := (pattern.lengths > 1).nonzero()[0]):
            data, bounds = _entries(SUM, entries).tobytes(), pattern.starts * _ENTRY.itemsize
            runs = zip(bounds[long].tolist(), bounds[long + 1].tolist(), strict=True)
            result.factors[long] = 1.0
            result.numbers[long] = self._number([data[start:end] for start, end in runs])
        return result

    def total(self, *parts: tuple[float, Multiples]) -> Multiples:
        """The sums of the parts, element by element, each with its weight."""
        terms = _side_by_side([part for _, part in parts])
        terms.factors *= [weight for weight, _ in parts]
        flat = Multiples(terms.factors.ravel(), terms.numbers.ravel())
        return self.run_totals(flat, np.full(len(terms), len(parts)))

    def run_totals(self, terms: Multiples, lengths: Ints) -> Multiples:
        """The sums of consecutive runs of terms."""
        rows = np.arange(len(lengths)).repeat(lengths)
        return self.sums(sparse_matrix(rows, terms.numbers, terms.factors, len(lengths)))

    def objective(self, terms: SparseMatrix[Floats]) -> tuple[Multiples, float]:
        """The sum of one row, and its constant. Equal squares stay apart, as observations."""
        added = _like_terms_added(terms)
        offset = float(added.values[0]) if added.nnz and added.columns[0] == ONE else 0.0
        if terms.nnz > added.nnz:
            numbers, remains = added.columns[bool(offset) :], np.zeros(self._generations[-1], bool)
            remains[numbers] = True
            written = (remains[terms.columns] & (terms.values != 0)).nonzero()[0]
            if len(written) > len(numbers) and self._are_squares(numbers):
                written = written[np.lexsort((terms.values[written], terms.columns[written]))]
                columns = np.append(added.columns[: bool(offset)], terms.columns[written])
                factors = np.append(added.values[: bool(offset)], terms.values[written])
                added = sparse_matrix(np.zeros_like(columns), columns, factors, 1)
        return self._sums(added), offset

    def _are_squares(self, numbers: Ints) -> bool:
        table = self.table()
        if (table.codes[numbers] != POWER).any():
            return False
        exponents = table.arguments.values[table.arguments.pattern.starts[numbers] + 1]
        return bool((exponents == 2).all())  # One that is not constant has the factor 1.

    def values(self, multiples: Multiples) -> Multiples:
        """The same, with every factor of a value made part of the graph."""
        scaled = (multiples.factors != 1) & (multiples.numbers != ONE)
        if not np.count_nonzero(scaled):
            return multiples
        result, terms = multiples.copy(), multiples[scaled]
        result.factors[scaled] = 1.0
        result.numbers[scaled] = self._number_rows(SUM, _side_by_side([terms]))
        return result

    def multiply(self, left: Multiples, right: Multiples) -> Multiples:
        lows = np.minimum(left.numbers, right.numbers)
        numbers = np.maximum(left.numbers, right.numbers)
        both = lows.nonzero()[0]
        args = Multiples(np.ones((len(both), 2)), np.empty((len(both), 2), np.intp))
        args.numbers[:, 0], args.numbers[:, 1] = lows[both], numbers[both]
        squares = args.numbers[:, 0] == args.numbers[:, 1]
        args.factors[squares, 1], args.numbers[squares, 1] = 2.0, ONE
        numbers[both] = self._number_rows(np.where(squares, POWER, _CODES["mul"])[:, None], args)
        return Multiples(_finite(left.factors * right.factors), numbers)

    def apply(self, name: str, *columns: Multiples) -> Multiples:
        """An operation of the table, element by element."""
        args = self.values(_side_by_side(columns))
        result = Multiples(np.ones(len(args)), np.zeros(len(args), np.intp))
        constant, needed = args.numbers == ONE, np.ones(len(args), bool)
        if np.count_nonzero(constant):
            needed = ~_fold(name, args, constant, result)
            args = args[needed]
        result.numbers[needed] = numbers = self._number_rows(_CODES[name], args)
        if name == "where":
            truths = (args.numbers[:, 1:] == ONE).all(1) & (args.factors[:, 1:] == (1, 0)).all(1)
            pairs = zip(numbers[truths].tolist(), args.numbers[truths, 0].tolist(), strict=True)
            self._conditions.update(pairs)
        return result

    def choose(self, condition: Multiples, chosen: Multiples, other: Multiples) -> Multiples:
        """`chosen` where `condition` is not 0, and `other` elsewhere."""
        tests = self.values(condition).copy()
        known = np.array([self._conditions.get(n, ONE) for n in tests.numbers.tolist()], np.intp)
        unknown = known == ONE
        tests[unknown] = self.apply("ne", tests[unknown], Multiples.constant(0.0))
        tests.numbers[~unknown] = known[~unknown]
        return self.apply("where", tests, chosen, other)

    def compare(self, name: str, left: Multiples, right: Multiples) -> Multiples:
        """1 where the comparison holds, and 0 elsewhere."""
        truth = Multiples.constant(1.0), Multiples.constant(0.0)
        return self.apply("where", self.apply(name, left, right), *truth)


def _entries(codes: Ints | int, args: Multiples) -> NDArray[np.void]:
    entries = np.empty(args.numbers.shape, _ENTRY)
    entries["code"], entries["number"], entries["factor"] = codes, args.numbers, args.factors
    return entries


def _side_by_side(columns: Sequence[Multiples]) -> Multiples:
    shape = np.broadcast(*[column.numbers for column in columns]).size, len(columns)
    table = Multiples(np.empty(shape), np.empty(shape, np.intp))
    for place, column in enumerate(columns):
        table.factors[:, place], table.numbers[:, place] = column.factors, column.numbers
    return table


def _fold(name: str, args: Multiples, constant: Bools, result: Multiples) -> Bools:
    """The rows of `args` whose constants decide the operation. `result`, all 1, gets theirs."""
    decided = np.logical_and.reduce(constant, 1)
    if np.count_nonzero(decided):
        result.factors[decided] = _finite(
            np.asarray(OPS[name].evaluate(*args.factors[decided].T), float)
        )
    known = np.where(constant, args.factors, np.nan)
    if name == "div" and np.count_nonzero(known[:, 1] == 0):
        raise ArithmeticError("a division by the constant 0")
    if name == "pow":
        same = (known[:, 1] == 1) & ~decided
        result.numbers[same] = args.numbers[same, 0]
        decided |= same | (known[:, 1] == 0) | (known[:, 0] == 1)
    if name == "where":
        decided = constant[:, 0]
        at = decided.nonzero()[0], np.where(known[decided, 0], 1, 2)
        result[decided] = Multiples(args.factors[at], args.numbers[at])
    return decided


def _like_terms_added(terms: SparseMatrix[Floats]) -> SparseMatrix[Floats]:
    terms = terms.canonical(lambda values, lengths: np.add.reduceat(values, starts_of(lengths)))
    return terms.select(_finite(terms.values) != 0)


def _finite(values: Floats) -> Floats:
    if np.count_nonzero(finite := np.isfinite(values)) < len(values):
        raise ArithmeticError(f"a constant that comes to {values[finite.argmin()]}")
    return values
