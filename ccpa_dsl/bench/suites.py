"""The functions of CEC'2010 and CEC'2013. Their formulas are the models in examples/."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.resources import resource

_BASES = ("elliptic", "rastrigin", "ackley", "schwefel", "rosenbrock")


@dataclass(frozen=True)
class SuiteFunction:
    """One function of a suite. With no blocks, `base` takes all the variables at once."""

    suite: str
    number: int
    base: str
    blocks: int = 0
    overlap: int = 0
    """How many variables each block shares with the next."""
    conflicting: bool = False
    """Each block has a shift of its own, so the minimum is unknown. Otherwise it is 0."""

    @property
    def name(self) -> str:
        return f"{self.suite}/f{self.number:02d}"

    @property
    def model(self) -> Path:
        return resource("examples", f"{self.name}.obj")

    @property
    def size(self) -> int:
        return 1000 - self.overlap * (self.blocks - 1)

    @property
    def bound(self) -> float:
        return {"rastrigin": 5.0, "ackley": 32.0}.get(self.base, 100.0)

    @property
    def rotated(self) -> bool:
        return self.blocks > 0 and (self.suite == "cec2013" or self.base in _BASES[:3])


def _suite(name: str, forms: list[tuple[str, int, int, bool]]) -> tuple[SuiteFunction, ...]:
    return tuple(SuiteFunction(name, number, *form) for number, form in enumerate(forms, start=1))


def _plain(bases: tuple[str, ...], *block_counts: int) -> list[tuple[str, int, int, bool]]:
    return [(base, blocks, 0, False) for blocks in block_counts for base in bases]


SUITES = {
    "cec2010": _suite(
        "cec2010", [*_plain(_BASES[:3], 0), *_plain(_BASES, 1, 10, 20), *_plain(_BASES[3:], 0)]
    ),
    "cec2013": _suite(
        "cec2013",
        [
            *_plain(_BASES[:3], 0),
            *_plain(_BASES[:4], 7, 20),
            ("rosenbrock", 0, 0, False),
            ("schwefel", 20, 5, False),
            ("schwefel", 20, 5, True),
            ("schwefel", 0, 0, False),
        ],
    ),
}

FUNCTIONS = {function.name: function for suite in SUITES.values() for function in suite}


def select(suite: str, selection: str | None) -> list[SuiteFunction]:
    """The functions that a list such as "1,4-7" names, in order; all of them for None."""
    functions = SUITES[suite]
    if selection is None:
        return list(functions)
    numbers = {number for item in selection.split(",") for number in _numbers(item, suite)}
    return [function for function in functions if function.number in numbers]


def _numbers(item: str, suite: str) -> range:
    match = re.fullmatch(r"\s*f?([0-9]{1,9})\s*(?:-\s*f?([0-9]{1,9})\s*)?", item, re.IGNORECASE)
    if not match:
        raise ModelError(
            f"--functions: {item.strip()!r} is not a number or a range",
            help="write it like --functions 1,4-7",
        )
    first, last = int(match[1]), int(match[2] or match[1])
    if last < first:
        raise ModelError(f"--functions: {first}-{last} runs backwards", help=f"try {last}-{first}")
    if first < 1 or last > len(SUITES[suite]):
        raise ModelError(
            f"--functions: {suite} has no function {first if first < 1 else last}",
            help=f"its functions run from 1 to {len(SUITES[suite])}",
        )
    return range(first, last + 1)
