"""Constraints as weighted sums of variables and of nonlinear terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Input, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.slicing import prune
from ccpa_dsl.ir.system import System

MOST_ENTRIES = 10_000_000
"""Presolve leaves denser constraints alone: their coefficients would take gigabytes."""


@dataclass(frozen=True)
class Rows:
    """Row `rows[i]` has `weights[i]` times element `columns[i]` of `terms`, plus `constants`."""

    rows: Ints
    columns: Ints
    weights: Floats
    constants: Floats
    terms: Ref
    """All the variables, in order, and then the nonlinear terms."""


def split_rows(body: Ref) -> Rows | None:
    """None if there would be too many entries."""
    sources = [node for node in ordered([body]) if not node.linear]
    sizes = [node.size for node in sources]
    starts, terms = (
        dict(zip(sources, np.cumsum([0, *sizes]), strict=False)),
        Input(size=sum(sizes), label="x"),
    )
    (affine,) = Builder().rewrite(
        [body],
        lambda node, _: Ref(terms, starts[node] + np.arange(node.size)) if node in starts else None,
    )
    entries = sparse_jacobian(affine, terms.size, MOST_ENTRIES)
    (constants,) = Builder().rewrite(
        [affine], lambda n, _: Const.of(0, n.size) if n is terms else None
    )
    if entries is None:
        return None
    joined = as_ref(Builder().join([node.whole for node in sources]))
    return Rows(
        entries.rows, entries.columns, _numbers(entries.values), _numbers(constants), joined
    )


def keep_rows(system: System, kept: Bools) -> System:
    if system.body is None or kept.all():
        return system
    body = prune(as_ref(system.body.take(np.flatnonzero(kept)))) if kept.any() else None
    return replace(system, body=body, lower=system.lower[kept], upper=system.upper[kept])


def _numbers(operand: Operand) -> Floats:
    assert isinstance(operand, Const)
    return operand.full[0]
