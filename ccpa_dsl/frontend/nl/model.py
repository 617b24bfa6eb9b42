"""An .nl file as a Model."""

from __future__ import annotations

import hashlib
from functools import partial
from pathlib import Path

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats, keep_heap
from ccpa_dsl.base.atomic import StrPath
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.frontend.nl import segments
from ccpa_dsl.frontend.nl.batching import roll
from ccpa_dsl.frontend.nl.binary import BinaryRecords
from ccpa_dsl.frontend.nl.grammar import Leaders, last_record, parse
from ccpa_dsl.frontend.nl.header import Header, check_counts, parse_header, unsupported
from ccpa_dsl.frontend.nl.implied import implied_bounds
from ccpa_dsl.frontend.nl.lowering import OperationError, lower_operations
from ccpa_dsl.frontend.nl.names import Array, read_names, with_added
from ccpa_dsl.frontend.nl.ordered_sets import read_sets, switches
from ccpa_dsl.frontend.nl.records import Records
from ccpa_dsl.frontend.nl.scalars import TooDeepError
from ccpa_dsl.frontend.nl.text import TextRecords
from ccpa_dsl.frontend.nl.trees import Operations, flatten
from ccpa_dsl.ir.domain import Domain, whole_bounds
from ccpa_dsl.ir.model import ConstantSquares, Constraints, Model
from ccpa_dsl.ir.nodes import Input
from ccpa_dsl.ir.tensor import Tensor
from ccpa_dsl.ir.variables import Family, Variable, lay_out, name_at
from ccpa_dsl.tables.text import read_bytes


class EmptyBoundsError(ModelError):
    """No value lies within the bounds of some variable or constraint."""


def read_header(path: StrPath) -> Header:
    return parse_header(read_bytes(path, limit=limits.NL_BYTES), str(path))


def read_model(path: StrPath) -> Model:
    """The model in a text or binary file. Its variables and constraints keep the file's order."""
    keep_heap()
    name, data = str(path), read_bytes(path, limit=limits.NL_BYTES)
    header = parse_header(data, name)
    for what, place in header.refused:
        raise unsupported(what, name, place)
    records = (BinaryRecords if header.binary else TextRecords)(data, header, name)
    leaders = parse(records)
    ranges = segments.intervals(records, leaders, "r")
    warnings: list[ModelWarning] = []
    if header.objectives > 1:
        message = f"the file has {header.objectives} objectives, and only the first is used"
        warnings.append(ModelWarning(message, file=name))
    col, row = Path(path).with_suffix(".col"), Path(path).with_suffix(".row")
    columns = read_names(col, header.variables, header.defined, "x", warnings)
    rows = read_names(row, header.constraints, header.objectives, "c", warnings)
    domain = _domain(records, leaders)
    _check_bounds(domain.lower, domain.upper, columns, name)
    _check_bounds(ranges[0], ranges[1], rows, name)
    name_of = partial(_name, columns)
    if len(unusable := segments.unusable_starts(records)):
        others = f", as are {len(unusable) - 1:,} more" if len(unusable) > 1 else ""
        message = f"the start of {name_of(unusable[0])} is not finite, and is ignored{others}"
        warnings.append(ModelWarning(message, file=name))

    with np.errstate(all="ignore"):
        operations = flatten(records, leaders)
    if sets := read_sets(records, leaders, name_of):
        bounds = implied_bounds(operations, ranges, np.array([domain.lower, domain.upper]))
        added = switches(sets, bounds, name_of, name)
        operations = added.operations(operations, header.variables, header.constraints)
        domain, ranges = added.domain(domain), np.hstack([ranges, added.ranges])
        check_counts(len(domain.lower), ranges.shape[1], name)
        columns = with_added(columns, "sos_choice", header.variables, added.binaries)
        rows = with_added(rows, "sos_row", header.constraints, added.ranges.shape[1])
    sides = _right_sides(*ranges)
    objective, offset, body = _expressions(records, leaders, operations, len(domain.lower), sides)
    lower, upper = ranges - sides
    maximize = segments.maximizes(records, leaders)
    return Model(
        source=Source(name, ""),
        variables=tuple(Variable(*array) for array in columns),
        domain=domain,
        objective=objective,
        maximize=maximize,
        inputs=hashlib.sha256(data).hexdigest(),
        constraints=Constraints(tuple(Family(*array) for array in rows), body, lower, upper),
        loaded=tuple(file for file in (col, row) if file.is_file()),
        warnings=tuple(warnings),
        constant_squares=_constant_squares(-offset if maximize else offset),
    )


def _right_sides(lower: Floats, upper: Floats) -> Floats:
    """Each constraint's one finite bound, or 0 for a range."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    from_lower = has_lower & (~has_upper | (lower == upper))
    return np.where(from_lower, lower, np.where(has_upper & ~has_lower, upper, 0.0))


@np.errstate(all="ignore")
def _expressions(
    records: Records, leaders: Leaders, operations: Operations, variables: int, sides: Floats
) -> tuple[Tensor, float, Tensor]:
    """The objective, its added constant, and the constraints less their right sides."""
    x = Input(size=variables, label="x")
    try:
        table, goal, offset, body = lower_operations(operations, x.size, sides)
        objective = roll(table, goal, x).rearrange(lambda array: array.reshape(()))
        return objective, offset, roll(table, body, x)
    except OperationError as error:
        line = records.line(last_record(leaders, error.record))
        raise ModelError(f"the model has {error}", file=records.file, line=line) from None
    except TooDeepError:
        message = f"operations lie inside one another past the limit of {limits.NESTING:,}"
        raise ModelError(message, file=records.file) from None


def _constant_squares(offset: float) -> ConstantSquares | None:
    """A writer adds up the constant terms, so a positive one may be any number of squares."""
    if offset <= 0:
        return None
    return ConstantSquares(np.full((2, 1), -1), np.zeros(1), np.array([offset]))


def _domain(records: Records, leaders: Leaders) -> Domain:
    header, start = records.header, segments.starting_values(records)
    (lower, upper), integer = segments.intervals(records, leaders, "b"), header.integer()
    if np.count_nonzero(integer):
        binary = slice(header.binary_run.start, header.binary_run.stop)
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        lower[integer], upper[integer] = whole_bounds(lower[integer], upper[integer])
        start[integer] = np.rint(start[integer])
    return Domain(lower, upper, integer, np.clip(start, lower, upper))


def _name(arrays: list[Array], position: int) -> str:
    return name_at(lay_out(array[:2] for array in arrays), position)


def _check_bounds(lower: Floats, upper: Floats, arrays: list[Array], file: str) -> None:
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(empty):
        at = int(empty[0])
        name = _name(arrays, at)
        message = f"no value of {name} lies within its bounds, {lower[at]:g} and {upper[at]:g}"
        raise EmptyBoundsError(message, file=file)
