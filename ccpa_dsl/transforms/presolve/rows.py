"""Constraints as weighted sums of variables and of nonlinear terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.analysis.affine import AffineExtractor
from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Ref, as_ref, ordered
from ccpa_dsl.ir.slicing import prune
from ccpa_dsl.ir.system import System
from ccpa_dsl.numerics.affine import AffineMap

MOST_ENTRIES = 10_000_000
"""Presolve leaves denser constraints alone: their coefficients would take gigabytes."""


@dataclass(eq=False)
class SplitRows(AffineMap):
    """Rows whose columns are the elements of `terms`."""

    terms: Ref
    """All the variables, in order, and then the nonlinear terms."""


def split_rows(body: Ref) -> SplitRows | None:
    """None if there would be too many entries."""
    extractor, first = AffineExtractor(MOST_ENTRIES), 0
    sources = [node for node in ordered([body]) if not node.linear]
    for node in sources:
        extractor.define(node, AffineMap.of_columns(first + np.arange(node.size)))
        first += node.size
    if np.isnan((affine := extractor.rows(body)).offset).any():
        return None
    terms = as_ref(Builder().join([node.whole for node in sources]))
    return SplitRows(affine.pattern, affine.values, affine.offset, terms)


def keep_rows(system: System, kept: Bools) -> System:
    if system.body is None or kept.all():
        return system
    body = prune(as_ref(system.body.take(np.flatnonzero(kept)))) if kept.any() else None
    return replace(system, body=body, lower=system.lower[kept], upper=system.upper[kept])
