"""Why two variables are in one group, and which pairs meet in a term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import distinct
from ccpa_dsl.base.errors import Span
from ccpa_dsl.grouping.rules import REASONS, RULE_NAMES, Linking
from ccpa_dsl.ir.flow import dependencies
from ccpa_dsl.ir.incidence import incidence
from ccpa_dsl.ir.nodes import ordered, unpack

_STEP = 1e-7
"""The length of an edge within a term: it only makes the innermost term win a tie."""
_MATRIX_VARIABLES = 4000


@dataclass(frozen=True)
class Explainer:
    links: Sequence[Linking]

    def chain(self, a: int, b: int) -> list[tuple[int, int, str, str, Span]]:
        """The fewest terms that lead from `a` to `b`: two variables, rule, reason and place each.

        The path climbs one copy of the graph to a linking term and descends another to a variable.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        nodes = ordered([link.ref for link in self.links])
        offsets, parent, child = dependencies(nodes)
        total = sum(node.size for node in nodes)
        terms = np.concatenate([offsets[link.ref.node] + link.ref.index for link in self.links])
        rules, origins = np.zeros((2, total), np.intp)
        rules[terms] = np.concatenate([link.rules for link in self.links])
        origins[terms] = np.concatenate([link.origins for link in self.links])
        terms = distinct(terms)
        variables = np.arange(nodes[0].size)
        tails = np.concatenate([child, total + parent, total + variables, terms])
        heads = np.concatenate([parent, total + child, variables, total + terms])
        lengths = np.where(np.arange(len(tails)) < len(tails) - len(terms), _STEP, 1.0)
        ends = tails.astype(np.int32), heads.astype(np.int32)  # SciPy 1.14 takes no wider ones.
        graph: Any = coo_array((lengths, ends), (2 * total, 2 * total)).tocsr()
        before = dijkstra(graph, indices=[a], return_predecessors=True)[1][0]
        steps, end, term, here = [], b, 0, total + b
        while here != a:
            previous = int(before[here])
            if previous < total <= here:
                term = previous
            if previous < len(variables):
                rule = RULE_NAMES[rules[term]]
                steps.append((previous, end, rule, REASONS[rule], unpack(int(origins[term]))))
                end = previous
            here = previous
        return steps[::-1]

    def interactions(self, size: int) -> Any:
        """A sparse (size, size) mask of the pairs that meet in a term, or None if too large."""
        from scipy import sparse

        refs = [link.ref for link in self.links if link.ref.size]
        if not refs:
            return sparse.eye_array(size, dtype=bool, format="csr")
        terms = incidence(refs, 5_000_000) if size <= _MATRIX_VARIABLES else None
        if terms is None:
            return None
        terms = terms[np.diff(terms.indptr) > 1]
        if (np.diff(terms.indptr).astype(float) ** 2).sum() < 5e7:
            pairs: Any = terms.T @ terms
        else:
            dense = (terms[i : i + 4096].toarray() for i in range(0, terms.shape[0], 4096))
            pairs = sparse.csr_array(np.asarray(sum(d.T @ d.astype(np.float32) for d in dense)) > 0)
        return pairs + sparse.eye_array(size, dtype=bool, format="csr")
