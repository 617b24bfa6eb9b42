"""The parts of a group that has a separator, each with its own copies of the linking variables.

The parts are the independent groups of the split model, so they get kernels and plans as any groups
do. Their copies may be free, which relaxes the group; confined to a box, which bounds it there; or
held at a point.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.grouping.separators import Separator
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.system import System
from ccpa_dsl.ir.trimming import without_zeros
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import block_kernel
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.separators import rows_of, separator_of
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.blocks import find_blocks
from ccpa_dsl.transforms.splitting import split

_SPLITTING_COST = 30
"""The time of making the parts, in evaluations of the group."""


@dataclass(frozen=True)
class Parts:
    kernels: list[Kernel]
    """Their `variables` are places in `source`."""
    source: Ints
    part: Ints
    """For each variable of the split model: the group's variable, and its part."""
    linking: Ints
    """The group's variables that have several copies."""
    constant: float
    """What the group's objective has besides those of the parts."""

    @property
    def count(self) -> int:
        return int(self.part.max()) + 1

    def confined(self, outer: Subproblem, box: Interval | None, x: Floats) -> Iterator[Subproblem]:
        """A subproblem for each kernel, at `x` (k,), with the linking variables in `box`."""
        lower, upper = outer.kernel.lower[0].copy(), outer.kernel.upper[0].copy()
        if box is not None:
            lower[self.linking], upper[self.linking] = box
        for kernel in self.kernels:
            own = self.source[kernel.variables]
            if box is not None:
                kernel = replace(kernel, lower=lower[own], upper=upper[own])
            inner = outer.within(kernel, x[own])
            inner.start = inner.x.copy()
            yield inner


def parts_of(subproblem: Subproblem) -> Parts | None:
    """Of its only group."""
    kernel, separator = subproblem.kernel, separator_of(subproblem.kernel)
    if separator is None:
        return None
    if not subproblem.attempts:
        subproblem.effort.note(seconds(calls=5000) + _SPLITTING_COST * kernel.seconds(1))
    key = "parts", int(kernel.form_rows[0]), kernel.lower.tobytes(), kernel.upper.tobytes()
    return kernel.cached(key, lambda graphs: _parts(kernel, graphs, separator))


def _parts(kernel: Kernel, graphs: Expressions, separator: Separator) -> Parts | None:
    terms, constant, body = rows_of(graphs, kernel.form_rows)
    refs = without_zeros([term.ref for term in terms] + ([body] if body else []))
    owners = np.split(separator.owners, np.cumsum([ref.size for ref in refs]))
    # A zero of one group's matrix can give it other terms than the form's first group has.
    if sum(ref.size for ref in refs) != len(separator.owners):
        return None
    if (found := split(list(zip(refs, owners, strict=False)))) is None:
        return None
    builder, domain = Builder(), kernel.domain[0][found.source]
    weighted = [
        replace(term, ref=ref).weighted(builder)
        for term, ref in zip(terms, found.roots, strict=False)
    ]
    rows = kernel.constraints
    limits = (rows.lower[0], rows.upper[0]) if rows else (np.zeros(0), np.zeros(0))
    system = System(builder.total(weighted), domain, found.roots[-1] if body else None, *limits)
    blocks, offset = find_blocks(system, found.part)
    assert kernel.form is not None
    kernels = [block_kernel(block, domain[None], kernel.form.backend) for block in blocks]
    linking = np.flatnonzero(np.bincount(found.source) > 1)
    return Parts(kernels, found.source, found.part, linking, constant + offset)
