"""Counts, numbers and sets of variables, in few characters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.arrays import Ints

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_NAMES_IN_FULL = 8
_NAME_WIDTH = 60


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


def short_name(problem: Problem, position: int) -> str:
    name = problem.name(int(position))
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
    """Indented lines whose cells line up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
