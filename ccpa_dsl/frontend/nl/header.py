"""The ten lines of text with which every .nl file opens."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.base.errors import ModelError

LINES = 10
DAMAGED = "the file is damaged or cut short; write it again"

_FEWEST_COUNTS = (3, 2, 2, 3, 2, 5, 2, 2, 5)
"""How many numbers lines 2 to 10 must have. Newer writers add more."""
_MOST_OPTIONS = 9
_HAS_VBTOL = 3
"""As the second option: a tolerance follows the options."""
_BIG_ENDIAN = 2
"""The header's code for the arithmetic of a binary file."""


@dataclass(frozen=True)
class Header:
    binary: bool
    big_endian: bool
    options: tuple[int, ...]
    """What a solver must repeat in its .sol file."""
    vbtol: float | None
    """A tolerance of bounds, which it must repeat too."""
    variables: int
    constraints: int
    objectives: int
    defined: int
    """Defined variables: named expressions, numbered after the variables."""
    jacobian_entries: int
    gradient_entries: int
    integer_runs: tuple[range, ...]
    binary_run: range
    size: int
    """Its own length in bytes."""
    refused: tuple[tuple[str, int], ...]
    """What it announces that is not supported, and on which line."""

    def integer(self) -> Bools:
        mask = np.zeros(self.variables, bool)
        for run in self.integer_runs:
            mask[run.start : run.stop] = True
        return mask


def parse_header(data: bytes, name: str) -> Header:
    if data[:1] not in (b"g", b"b"):
        message = "this is not an .nl file, which starts with `g` (text) or `b` (binary)"
        raise ModelError(message if data else "the file is empty", file=name)
    *lines, body = data.split(b"\n", LINES)
    if len(lines) < LINES:
        raise ModelError("the file ends in its header", file=name, help=DAMAGED)
    options = _options(lines[0], name)
    sizes, nonlinear, _, mixed, extras, discrete, nonzeros, _, defined = (
        _counts(line, fewest, name, number)
        for number, (line, fewest) in enumerate(zip(lines[1:], _FEWEST_COUNTS, strict=True), 2)
    )
    refused = (
        (sum(sizes[5:6]), "logical constraints", 2),
        (sum(nonlinear[2:4]), "complementarity constraints", 3),
        (extras[1], "imported functions", 6),
    )
    _check_sizes(sizes[0], sizes[1], sum(sizes[:3]) + sum(defined[:5]), len(body), name)
    runs = _integer_runs(sizes[0], mixed, discrete, name)
    return Header(
        binary=data[:1] == b"b",
        big_endian=extras[2:3] == [_BIG_ENDIAN],
        options=options,
        vbtol=_vbtol(lines[0], options, name),
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        defined=sum(defined[:5]),
        jacobian_entries=nonzeros[0],
        gradient_entries=nonzeros[1],
        integer_runs=runs,
        binary_run=range(runs[-1].start, runs[-1].start + discrete[0]),
        size=len(data) - len(body),
        refused=tuple((what, line) for count, what, line in refused if count),
    )


def unsupported(what: str, name: str, line: int | None = None) -> ModelError:
    cure = "state the model with algebraic constraints and integer variables alone"
    return ModelError(f"{what} are not supported", file=name, line=line, help=cure)


def _options(line: bytes, name: str) -> tuple[int, ...]:
    fields = line[1:].partition(b"#")[0].split() or [b"0"]
    count = _counts(fields[0], 1, name, 1)[0]
    if count > _MOST_OPTIONS:
        raise ModelError(f"the header lists {count} options", file=name, line=1, help=DAMAGED)
    return tuple(_counts(b" ".join(fields[1 : count + 1]), count, name, 1))


def _vbtol(line: bytes, options: tuple[int, ...], name: str) -> float | None:
    if options[1:2] != (_HAS_VBTOL,):
        return None
    fields = line[1:].partition(b"#")[0].split()[1 + len(options) :]
    try:
        return float(fields[0]) if fields else 0.0
    except ValueError:
        raise ModelError("`vbtol` is not a number", file=name, line=1, help=DAMAGED) from None


def _counts(line: bytes, fewest: int, name: str, number: int) -> list[int]:
    fields = line.partition(b"#")[0].split()
    if len(fields) < fewest or not all(field.isdigit() and len(field) < 19 for field in fields):
        message = f"this line of the header must hold at least {fewest} counts, and nothing else"
        raise ModelError(message, file=name, line=number, help=DAMAGED)
    return [int(field) for field in fields]


def check_counts(variables: int, constraints: int, name: str) -> None:
    if not variables:
        raise ModelError("the model has no variables", file=name, line=2)
    for count, most, what in (
        (variables, limits.VARIABLES, "variables"),
        (constraints, limits.CONSTRAINTS, "constraints"),
    ):
        if count > most:
            message = f"the model has {count:,} {what}, past the limit of {most:,}"
            raise ModelError(message, file=name, line=2)


def _check_sizes(variables: int, constraints: int, items: int, body: int, name: str) -> None:
    check_counts(variables, constraints, name)
    if items > body:
        message = f"the header announces {items:,} items, but only {body:,} bytes follow it"
        raise ModelError(message, file=name, line=2, help=DAMAGED)


def _integer_runs(
    variables: int, mixed: list[int], discrete: list[int], name: str
) -> tuple[range, ...]:
    """The format tells integers by their places: they are the last in each of four classes.

    The classes are: nonlinear in both constraints and objectives, in constraints alone, in
    objectives alone, and linear.
    """
    in_constraints, in_objectives, in_both = mixed[:3]
    ends = [0, in_both, in_constraints, max(in_constraints, in_objectives), variables]
    counts = [*discrete[2:5], discrete[0] + discrete[1]]
    if any(end - count < start for start, end, count in zip(ends, ends[1:], counts, strict=False)):
        message = "the counts of nonlinear and integer variables do not fit together"
        raise ModelError(message, file=name, line=7, help=DAMAGED)
    return tuple(range(end - count, end) for end, count in zip(ends[1:], counts, strict=True))
