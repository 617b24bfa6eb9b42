"""What the compiler found: the groups, where the rule sets differ, and why two variables meet."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.output.report.wording import columns, counted, figure, groups_text, short_name

if TYPE_CHECKING:
    from ccpa_dsl.runtime.groups import Link
    from ccpa_dsl.runtime.problem import Problem

_SIZES_SHOWN = 10
_LINKS_SHOWN = 40
_LINKING_SHOWN = 4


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
    lines += separators(problem)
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


def separators(problem: Problem) -> list[str]:
    """A line for each kind of group that falls into parts, as "1000 groups of 3, linked by k"."""
    lines = []
    for variables, separator in problem.linked_groups[:_SIZES_SHOWN]:
        sizes, linking = separator.sizes, variables[0, separator.linking]
        size = figure(sizes.min()) + f" to {figure(sizes.max())}" * bool(np.ptp(sizes))
        names = ", ".join(short_name(problem, position) for position in linking[:_LINKING_SHOWN])
        rest = len(linking) - _LINKING_SHOWN
        lines.append(
            f"{counted(len(sizes), 'group')} of {size}, linked by {names}"
            + f" and {figure(rest)} more" * (rest > 0)
            + f"; likewise in {counted(len(variables) - 1, 'more group')}" * (len(variables) > 1)
        )
    return lines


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
        "linking": [problem.name(int(at)) for at in np.flatnonzero(problem.parts < 0)],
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
    separated: bool = False
    """They lie in different parts, so only linking variables join them."""

    @classmethod
    def of(cls, problem: Problem, first: str, second: str) -> Explanation:
        labels = {int(problem.labels[problem.position(name)]) for name in (first, second)}
        coupled = len(labels) > 1 and any(labels <= set(groups) for groups in problem.coupled)
        pair = [problem.position(name) for name in (first, second)]
        low, high = sorted(problem.parts[pair].tolist())
        together = any((np.isin(v, pair).sum(axis=1) == 2).any() for v, _ in problem.linked_groups)
        chain = problem.explain(first, second)
        return cls(first, second, chain, problem.rules, coupled, together and 0 <= low < high)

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
        if self.separated:
            head = f"{pair} lie in different parts, which only linking variables join.\n{head}"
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
