"""Read the segments that follow the header, in any order."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.nl.header import Header, unsupported
from ccpa_dsl.frontend.nl.operators import OPERATORS, PIECEWISE_LINEAR, REFUSED, Build
from ccpa_dsl.frontend.nl.records import Records
from ccpa_dsl.frontend.nl.scalars import Scalar, Scalars

_SOS_SUFFIXES = ("sos", "sosno", "sosref")
_REAL_SUFFIX = 4
"""The bit of a suffix's kind that says that its values are not whole."""


class Segments:
    """A file's contents. Its rows are the constraints and then the objectives."""

    def __init__(self, header: Header, records: Records) -> None:
        self._header, self._records = header, records
        self._seen: set[tuple[str, int]] = set()
        self._defined: dict[int, Scalar] = {}
        self._nonzeros = 0
        self.graph = Scalars(header.variables)
        self.rows: list[list[tuple[float, Scalar]]] = [
            [] for _ in range(header.constraints + header.objectives)
        ]
        self.maximize = [False] * header.objectives
        self.start = np.full(header.variables, np.nan)
        self.bounds = self.ranges = np.zeros((2, 0))

    def read(self) -> None:
        records = self._records
        readers: dict[str, Callable[[], None]] = {
            "C": self._constraint,
            "O": self._objective,
            "V": self._defined_variable,
            "J": self._jacobian_row,
            "G": self._gradient,
            "b": self._variable_bounds,
            "r": self._constraint_ranges,
            "x": self._starting_values,
            "d": self._starting_duals,
            "k": self._column_counts,
            "S": self._suffix,
        }
        while not records.finished:
            key = records.key()
            if key in ("F", "L"):
                raise self._refuse("imported functions" if key == "F" else "logical constraints")
            if key not in readers:
                raise records.error(f"expected the letter of a segment, not {key!r}")
            readers[key]()
        self._check_complete()

    def _refuse(self, what: str) -> ModelError:
        return unsupported(what, self._records.file, self._records.line)

    def _once(self, key: str, index: int = 0) -> int:
        if (key, index) in self._seen:
            raise self._records.error(f"this `{key}` segment comes twice")
        self._seen.add((key, index))
        return index

    def _check_complete(self) -> None:
        header = self._header
        needed = {"b": 1, "r": min(header.constraints, 1)}
        for key, count in (needed | {"C": header.constraints, "O": header.objectives}).items():
            for index in range(count):
                if (key, index) not in self._seen:
                    name = key if key in needed else f"{key}{index}"
                    raise self._records.error(f"the segment `{name}` is missing")
        if self._nonzeros < header.nonzeros:
            raise self._records.error(
                f"the header announces {header.nonzeros} linear terms, but {self._nonzeros} follow"
            )

    def _constraint(self) -> None:
        row = self._once("C", self._records.index(self._header.constraints, "constraint"))
        self.rows[row].append((1.0, self._expression()))

    def _objective(self) -> None:
        index = self._once("O", self._records.index(self._header.objectives, "objective"))
        self.maximize[index] = self._records.integer() != 0
        self.rows[self._header.constraints + index].append((1.0, self._expression()))

    def _defined_variable(self) -> None:
        header, records = self._header, self._records
        index = self._once("V", records.index(header.variables + header.defined, "variable"))
        if index < header.variables:
            raise records.error(f"variable {index} is not a defined variable")
        count, _ = records.count(), records.integer()
        self._defined[index] = self.graph.value([*self._linear(count), (1.0, self._expression())])

    def _jacobian_row(self) -> None:
        row = self._once("J", self._records.index(self._header.constraints, "constraint"))
        self._linear_part(row)

    def _gradient(self) -> None:
        index = self._once("G", self._records.index(self._header.objectives, "objective"))
        self._linear_part(self._header.constraints + index)

    def _linear_part(self, row: int) -> None:
        count = self._records.count()
        self.rows[row] += self._linear(count)
        self._nonzeros += count

    def _linear(self, count: int) -> list[tuple[float, Scalar]]:
        terms = []
        for _ in range(count):
            self._records.begin()
            variable = self._variable()
            terms.append((self._records.real(), variable))
        return terms

    def _variable(self) -> Scalar:
        index = self._records.index(self._header.variables + self._header.defined, "variable")
        if index < self._header.variables:
            return index
        if index not in self._defined:
            raise self._records.error(f"variable {index} is used before it is defined")
        return self._defined[index]

    def _variable_bounds(self) -> None:
        self._once("b")
        self.bounds = self._intervals(self._header.variables)

    def _constraint_ranges(self) -> None:
        self._once("r")
        self.ranges = self._intervals(self._header.constraints)

    def _intervals(self, count: int) -> Floats:
        return np.array([self._interval() for _ in range(count)]).reshape(count, 2).T.copy()

    def _interval(self) -> tuple[float, float]:
        records = self._records
        match records.key():
            case "0":
                return records.bound(), records.bound()
            case "1":
                return -inf, records.bound()
            case "2":
                return records.bound(), inf
            case "3":
                return -inf, inf
            case "4":
                value = records.real()
                return value, value
            case "5":
                raise self._refuse("complementarity constraints")
            case key:
                raise records.error(f"expected a kind of bound, 0 to 4, not {key!r}")

    def _indexed_values(self, count: int, what: str) -> dict[int, float]:
        records, values = self._records, {}
        for _ in range(records.count()):
            records.begin()
            index = records.index(count, what)
            values[index] = records.real()
        return values

    def _starting_values(self) -> None:
        values = self._indexed_values(self._header.variables, "variable")
        self.start[list(values)] = list(values.values())

    def _starting_duals(self) -> None:
        self._indexed_values(self._header.constraints, "constraint")

    def _column_counts(self) -> None:
        for _ in range(self._records.count()):
            self._records.begin()
            self._records.count()

    def _suffix(self) -> None:
        records = self._records
        kind, count, name = records.count(), records.count(), records.name()
        if name in _SOS_SUFFIXES and count:
            raise self._refuse("special ordered sets (SOS)")
        for _ in range(count):
            records.begin()
            records.count()
            _ = records.bound() if kind & _REAL_SUFFIX else records.integer()

    def _expression(self) -> Scalar:
        """One expression in prefix notation."""
        waiting: list[tuple[Build, int, list[Scalar]]] = []
        while True:
            key = self._records.key()
            if key == "o":
                waiting.append((*self._operator(), []))
                continue
            value = self._leaf(key)
            while waiting:
                build, arity, args = waiting[-1]
                args.append(value)
                if len(args) < arity:
                    break
                value = build(self.graph, *waiting.pop()[2])
            else:
                return value

    def _operator(self) -> tuple[Build, int]:
        records = self._records
        code = records.integer()
        if code in REFUSED:
            raise self._refuse(f"`{REFUSED[code]}` expressions")
        if code not in OPERATORS:
            raise records.error(f"there is no operator {code}")
        if len(self.graph.operations) > limits.INLINED_SIZE:
            message = f"the model has more than the limit of {limits.INLINED_SIZE:,} operations"
            raise ModelError(message, file=records.file, line=records.line)
        arity, build = OPERATORS[code]
        if arity is None:
            records.begin()
            arity = records.count(1) * (2 if code == PIECEWISE_LINEAR else 1)
        return build, arity

    def _leaf(self, key: str) -> Scalar:
        if key == "v":
            return self._variable()
        if key == "n":
            return self._records.real()
        if key in ("s", "l"):
            return float(self._records.integer(short=key == "s"))
        if key in ("f", "h"):
            raise self._refuse("imported functions" if key == "f" else "strings")
        raise self._records.error(f"expected a number, a variable or an operator, not {key!r}")
