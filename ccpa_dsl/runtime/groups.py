"""The part of a problem that is its groups under the chosen rules, and why they are linked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import Floats, Ints, distinct
from ccpa_dsl.base.errors import ModelError, Source
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.numpy.routine import compile_program
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.runtime.blocks import Blocks
from ccpa_dsl.runtime.build import column_kernel, group_kernel
from ccpa_dsl.runtime.functions import checked_points
from ccpa_dsl.runtime.kernel import Context, Kernel
from ccpa_dsl.runtime.separators import LinkedGroups, linked_groups

if TYPE_CHECKING:
    import networkx as nx

    from ccpa_dsl.grouping.explain import Explainer


@dataclass(frozen=True)
class Link:
    """One term on the way from a variable to another."""

    first: str
    second: str
    rule: str
    reason: str
    line: int
    excerpt: str


class Groups(Blocks):
    source: Source

    @property
    def _explainer(self) -> Explainer | None:
        raise NotImplementedError

    @lazy
    def labels(self) -> Ints:
        """Each variable's group."""
        labels = self.compiled.partition.labels
        labels.flags.writeable = False
        return labels

    @lazy
    def group_count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def other_group_count(self) -> int:
        return self.compiled.partition.other_count

    @property
    def edges(self) -> Ints:
        return self.compiled.partition.edges[:, :2]

    @lazy
    def groups(self) -> list[Ints]:
        """The flat positions of each group, sorted by first variable."""
        members, ends = (
            np.argsort(self.labels, kind="stable"),
            np.bincount(self.labels).cumsum().tolist(),
        )
        return [members[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    @lazy
    def coupled(self) -> list[list[int]]:
        """The sets of groups that the safe rules cannot prove independent of each other."""
        sets = self.compiled.partition.coupled
        sizes = np.bincount(sets)
        members = np.flatnonzero(sizes[sets] > 1)
        members = members[np.argsort(sets[members], kind="stable")].tolist()
        ends = sizes[sizes > 1].cumsum().tolist()
        return [members[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    @lazy
    def linked_groups(self) -> list[LinkedGroups]:
        """The independent groups that fall into parts without a few of their variables."""
        return linked_groups(self.independent_blocks)

    @lazy
    def parts(self) -> Ints:
        """Each variable's part of its independent group: -1 if it links, 0 if there are none."""
        parts = np.zeros(self.size, np.intp)
        for variables, separator in self.linked_groups:
            parts[variables] = separator.labels
        return parts

    def group_evaluator(self, k: int, context: ArrayLike) -> Callable[[ArrayLike], Floats]:
        """Evaluates rows of values for `groups[k]`, with the other variables as in `context`.

        Each value is the objective, less a constant that does not depend on the candidates.
        """
        if not isinstance(k, int | np.integer) or not -self.group_count <= k < self.group_count:
            raise ModelError(f"there is no group {k!r}: they run from 0 to {self.group_count - 1}")
        point = checked_points(context, "the context", self.size, (1,)).copy()
        number, row = self._places[k]
        kernel = self.group_kernels[number].take(slice(row, row + 1))
        if kernel.needs_context:
            kernel = kernel.at(self.context(point))
        columns = kernel.variables[0].argsort().argsort()

        def evaluate(candidates: ArrayLike) -> Floats:
            points = checked_points(candidates, "the candidates", len(columns), (2,))
            return self.sign * kernel.objective(points.take(columns, 1)[None])[0]

        return evaluate

    @lazy
    def graph(self) -> nx.Graph[str]:
        """The interaction graph. Its components are the groups; lone variables are left out."""
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        names, rules = self.names, self.compiled.partition.edge_rules
        linked = distinct(self.edges).tolist()
        graph.add_nodes_from((names[i], {"group": int(self.labels[i])}) for i in linked)
        graph.add_edges_from(
            (names[a], names[b], {"rule": rules[rule], "line": line})
            for a, b, rule, line in self.compiled.partition.edges.tolist()
        )
        return graph

    def explain(self, a: str, b: str) -> list[Link] | None:
        """The shortest chain of terms that links two variables, or None if none does."""
        first, second = self.position(a), self.position(b)
        if self.labels[first] != self.labels[second]:
            return None
        if first == second:
            return []
        if self._explainer is None:
            raise ModelError("a compiled module does not keep its terms", help="use the .obj file")
        return [
            Link(
                self.name(i),
                self.name(j),
                rule,
                reason,
                self.source.place(span)[0],
                self.source.excerpt(span),
            )
            for i, j, rule, reason, span in self._explainer.chain(first, second)
        ]

    def interactions(self) -> Any:
        """A sparse mask of the pairs that meet in a term; None if too large or not kept."""
        return self._explainer.interactions(self.size) if self._explainer else None

    @lazy
    def group_kernels(self) -> tuple[Kernel, ...]:
        """The kernels of `groups`."""
        if (found := self.compiled.partition.kernels) is None:
            return self.independent_blocks
        own = [group_kernel(form, self.domain[None], self._backend) for form in found.forms]
        return (*own, *self._column_kernels(found.entangled))

    def _column_kernels(self, variables: Ints) -> list[Kernel]:
        variables = variables[np.argsort(self.labels[variables], kind="stable")]
        sizes = np.bincount(self.labels)[self.labels[variables]]
        return [self.column_kernel(variables[sizes == k].reshape(-1, k)) for k in distinct(sizes)]

    def column_kernel(self, variables: Ints) -> Kernel:
        """A kernel for any sets of variables (G, k). It costs a whole evaluation a candidate."""
        return column_kernel(
            lambda x: self.sign * self.objective(x), variables, self.lower, self.upper
        )

    def context(self, x: Floats) -> Context:
        """What `Kernel.at` needs to hold the other groups at the point `x`."""
        return Context(x, self._context(x[None])[0] if self._context else np.zeros(0))

    @lazy
    def _context(self) -> Routine | None:
        found = self.compiled.partition.kernels
        if found is None or not found.context.size:
            return None
        return compile_program(Program((found.context,)), reorder=False)

    @lazy
    def _places(self) -> Ints:
        """For each group, its kernel and its row there."""
        places = np.empty((self.group_count, 2), np.intp)
        for number, kernel in enumerate(self.group_kernels):
            groups = self.labels[kernel.variables[:, 0]]
            places[groups, 0], places[groups, 1] = number, np.arange(kernel.count)
        return places
