"""What the compiler found: the groups, where the rule sets differ, and why two variables meet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.output.report.wording import columns, counted, figure, groups_text

if TYPE_CHECKING:
    from ccpa_dsl.runtime.groups import Link
    from ccpa_dsl.runtime.problem import Problem

_SIZES_SHOWN = 10
_LINKS_SHOWN = 40


class SizeClass(NamedTuple):
    """The groups of one size, or of all the sizes that are left."""

    groups: int
    size: str
    examples: str


def headline(problem: Problem) -> str:
    sizes = f"{counted(problem.size, 'variable')} in {counted(problem.group_count, 'group')}"
    return f"{sizes} ({problem.rules} rules)"


def summary(problem: Problem) -> str:
    """A few lines, however many variables there are."""
    rows = [
        (f"{counted(c.groups, 'group')} of {c.size}", c.examples) for c in size_classes(problem)
    ]
    lines = [f"{problem.source.name}: {headline(problem)}", *columns(rows), difference(problem)]
    return "\n".join(filter(None, lines))


def size_classes(problem: Problem) -> list[SizeClass]:
    """The groups by size, largest first."""
    sizes = np.bincount(problem.labels)
    distinct = np.unique(sizes)[::-1]
    ranges = [(size, size) for size in distinct[:_SIZES_SHOWN]]
    if len(distinct) > _SIZES_SHOWN:
        ranges[-1] = (distinct[-1], distinct[_SIZES_SHOWN - 1])
    classes = []
    for least, most in ranges:
        numbers = np.flatnonzero((least <= sizes) & (sizes <= most))
        size = figure(least) + f" to {figure(most)}" * bool(most > least)
        examples = groups_text(problem, _members(problem, numbers), len(numbers))
        classes.append(SizeClass(len(numbers), size, examples))
    return classes


def difference(problem: Problem) -> str:
    """One line on how the other rule set groups the variables; empty if it agrees."""
    other = "safe" if problem.rules == "paper" else "paper"
    line = f"The {other} rules give {counted(problem.other_group_count, 'group')}"
    if coupled := problem.coupled:
        first = groups_text(problem, _members(problem, coupled[0]), len(coupled[0]), width=40)
        rest = f", nor {counted(len(coupled) - 1, 'more such set')}" * (len(coupled) > 1)
        return f"{line}: they cannot prove {first} independent{rest}; these are solved as coupled."
    if problem.other_group_count == problem.group_count:
        return ""
    if problem.rules == "paper":
        return f"{line}: over this box they prove more variables independent."
    if problem.other_group_count > problem.group_count:
        return f"{line}: they split variables that may interact."
    return f"{line}: they link variables that are independent over this box."


def document(problem: Problem) -> dict[str, Any]:
    """The grouping in full, for JSON."""
    groups: list[list[str]] = [[] for _ in range(problem.group_count)]
    for label, name in zip(problem.labels.tolist(), problem.names, strict=True):
        groups[label].append(name)
    return {
        "variables": problem.size,
        "rules": problem.rules,
        "groups": groups,
        "coupled": problem.coupled,
        "warnings": [
            {"message": warning.message, "line": warning.line, "column": warning.column}
            for warning in problem.warnings
        ],
    }


class Explanation(NamedTuple):
    """The shortest chain of terms between two variables; None if there is none."""

    first: str
    second: str
    chain: Sequence[Link] | None
    rules: str
    coupled: bool

    @classmethod
    def of(cls, problem: Problem, first: str, second: str) -> Explanation:
        labels = {int(problem.labels[problem.position(name)]) for name in (first, second)}
        coupled = len(labels) > 1 and any(labels <= set(groups) for groups in problem.coupled)
        return cls(first, second, problem.explain(first, second), problem.rules, coupled)

    def document(self) -> dict[str, Any]:
        fields = ("first", "second", "rule", "reason", "line")
        chain = [{field: getattr(link, field) for field in fields} for link in self.chain or ()]
        return {"linked": self.chain is not None, "coupled": self.coupled, "chain": chain}

    def __str__(self) -> str:
        pair, rules = f"{self.first} and {self.second}", f"under the {self.rules} rules"
        if self.chain is None:
            doubt = "\nThe safe rules cannot prove them independent; add --rules safe to see why."
            return f"No term links {pair} {rules}: they are not linked." + doubt * self.coupled
        if not self.chain:
            return f"{pair} are the same variable."
        head = f"{pair} are linked by {counted(len(self.chain), 'term')} {rules}:"
        if len(self.chain) <= _LINKS_SHOWN:
            return "\n".join([head, *_link_lines(self.chain)])
        gap = f"... {counted(len(self.chain) - 10, 'more term')}; --json lists all"
        return "\n".join([head, *_link_lines(self.chain[:5]), gap, *_link_lines(self.chain[-5:])])


def _link_lines(chain: Sequence[Link]) -> Iterator[str]:
    previous = ""
    for link in chain:
        yield f"{link.first} -- {link.second}: line {link.line}, rule {link.rule}: {link.reason}"
        if link.excerpt != previous:
            yield link.excerpt
        previous = link.excerpt


def _members(problem: Problem, numbers: Iterable[int]) -> Iterator[Ints]:
    return (np.flatnonzero(problem.labels == number) for number in numbers)
