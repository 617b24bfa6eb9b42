"""Counts, numbers and sets of variables, in few characters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Ints

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_NAMES_IN_FULL = 8
_NAME_WIDTH = 60
_DIGITS = 10


def figure(count: int) -> str:
    return f"{count:,}" if count >= 10_000 else str(count)


def counted(count: int, noun: str) -> str:
    """`1 group`, `707 groups`."""
    return f"{figure(count)} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 100 else f"{minutes // 60} h {minutes % 60} min"


def rounded(value: float, error: float) -> tuple[str, str]:
    """A value to the place of the second digit of its error, and the error; or else ten digits."""
    if not 0 <= error < math.inf:
        return f"{value:.{_DIGITS}g}", ""
    if error <= abs(value) * 10.0 ** (1 - _DIGITS):
        return f"{value:.{_DIGITS}g}", f"{error:.2g}"
    last, first = _exponent(error) - 1, _exponent(max(abs(value), error))
    if -4 <= first < 7 and last < 4:
        return (
            f"{round(value, -last):z.{max(-last, 0)}f}",
            f"{round(error, -last):.{max(-last, 0)}f}",
        )
    unit, digits = float(f"1e{first}"), first - last
    return f"{value / unit:z.{digits}f}e{first:+03d}", f"{error / unit:.{digits}f}e{first:+03d}"


def _exponent(number: float) -> int:
    """The power of ten of a number's first digit, once it is rounded to two."""
    return int(f"{number:.1e}".partition("e")[2])


def short_name(problem: Problem, position: int) -> str:
    return shortened(problem.name(int(position)))


def shortened(name: str) -> str:
    half = _NAME_WIDTH // 2
    return name if len(name) <= _NAME_WIDTH else f"{name[:half]}...{name[-half:]}"


def group_text(problem: Problem, members: Ints) -> str:
    """`{x1, x2, x3}`, or the first few and the last of a long group."""
    members = np.sort(members)
    if len(members) <= _NAMES_IN_FULL:
        return "{" + ", ".join(short_name(problem, i) for i in members) + "}"
    first = ", ".join(short_name(problem, i) for i in members[:3])
    return f"{{{first}, ..., {short_name(problem, members[-1])}}}"


def groups_text(problem: Problem, groups: Iterable[Ints], count: int, width: int = 70) -> str:
    """As many of `count` groups as fit in `width`, and at least one."""
    shown: list[str] = []
    for members in groups:
        text = group_text(problem, members)
        if shown and len(", ".join([*shown, text])) > width:
            break
        shown.append(text)
    rest = count - len(shown)
    return ", ".join(shown) + f" and {figure(rest)} more" * (rest > 0)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines whose cells line up. An empty column takes no room."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (filter(None, map(str.ljust, row, widths)) for row in rows)
    return ["  " + "  ".join(cells).rstrip() for cells in padded]
