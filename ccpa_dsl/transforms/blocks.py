"""Blocks: the independent groups of the safe rules, each with all that is proved about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.analysis.sparsity import SparseTerms, find_terms
from ccpa_dsl.analysis.squares import SumOfSquares, find_squares
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.grouping.forms.extract import extract_sums, idle_form
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.grouping.graph import pavg
from ccpa_dsl.grouping.safe import safe_links
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import owners
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.linear import Term, across, expand, summands
from ccpa_dsl.ir.nodes import Operand, Ref, ordered, squeeze
from ccpa_dsl.ir.system import System
from ccpa_dsl.transforms.change import AffineChange, find_change
from ccpa_dsl.transforms.sums import InnerSums, find_sums

_WIDEST_CONVEX_CHANGE = 200
"""A linear least-squares problem needs no change of variables, so a large one is not inverted."""


@dataclass(frozen=True)
class Block:
    """The groups of one form."""

    variables: Ints
    """(G, k)."""
    objective: Operand
    lower_bound: Floats
    """(groups or 1,): the interval lower bound of the objective."""
    body: Operand | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    """(groups or 1, c): the limits of the constraints `body`."""


class Regrouped(NamedTuple):
    """A change of variables, and the blocks of the new variables y."""

    substitution: AffineChange
    hull: Interval
    """The box of y."""
    parts: list[Block]


class Recognised(NamedTuple):
    """The structure of an objective, as graphs."""

    squares: SumOfSquares | None = None
    terms: SparseTerms | None = None
    sums: InnerSums | None = None
    change: Regrouped | None = None


def find_blocks(system: System, labels: Ints) -> tuple[tuple[Block, ...], float]:
    """The blocks, and the constant that their objectives leave out.

    No term of the objective and no constraint spans two of the groups `labels`.
    """
    forms, offset = _forms(system.objective, labels, 1, system.body)
    forms += idle_form(forms, len(labels), system.substituted)
    forms = [part for mixed in forms for part in _by_kind(mixed, system)]
    return tuple(_block(form, _box_of(form, system.box, 1), system) for form in forms), offset


def _forms(
    objective: Operand, labels: Ints, copies: int, body: Ref | None = None
) -> tuple[list[Form], float]:
    """The graphs stand for `copies` outer groups. Also returns the first one's constant."""
    if isinstance(objective, Ref):
        terms, offset = expand([Term.of(objective)], across(owners(ordered([objective]), labels)))
    else:
        terms, offset = [], objective.values
    forms = extract_sums([terms], labels, copies, body) if terms or body else []
    return forms, float(offset[0, 0])


def whole_block(
    objective: Operand, body: Operand | None, box: Interval, *limits: Floats | None
) -> Block:
    """The groups of `box` (G, k), as they are: with no grouping and no presolve."""
    least = Intervals(ordered([objective]), box).of(objective).low[:, 0]
    return Block(np.arange(box.low.shape[1])[None], objective, least, body, *limits)


def _block(form: Form, box: Interval, system: System | None = None) -> Block:
    own = form.output if form.listed is None else form.output.take(np.zeros(1, np.intp))
    least = Intervals(ordered([own]), box).of(own).low[:, 0]
    if form.listed is None or system is None:
        return Block(form.variables, own, least)
    body = Builder().select(form.output, np.arange(1, form.output.size))
    lower, upper = (squeeze(side[form.listed], (0,)) for side in (system.lower, system.upper))
    return Block(form.variables, own, least, body, lower, upper)


def _by_kind(form: Form, system: System) -> list[Form]:
    """The form, split so that its groups agree in their integer variables and their equations."""
    kinds = system.domain.integer[form.variables]
    if form.listed is not None:
        kinds = np.hstack([kinds, system.lower[form.listed] == system.upper[form.listed]])
    if (kinds == kinds[0]).all():
        return [form]
    numbers = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    members = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
    return [
        Form(
            form.variables[rows],
            form.context[rows],
            take_groups([form.output], rows)[0],
            None if form.listed is None else form.listed[rows],
        )
        for rows in members
    ]


def _box_of(form: Form, box: Interval, copies: int) -> Interval:
    def bound(values: Floats) -> Floats:
        values = squeeze(values[:, form.variables], (0, 1))
        if values.shape[:2] != (1, 1):
            values = np.broadcast_to(values, (copies, *form.variables.shape))
        return values.reshape(-1, values.shape[2])

    return Interval(bound(box.low), bound(box.high))


def recognise_terms(output: Operand, width: int) -> Recognised:
    """Squares and sparse terms, which do not depend on the box."""
    if not isinstance(output, Ref):
        return Recognised()
    terms = summands(Term.of(output))
    return Recognised(find_squares(terms, width), find_terms(terms, width))


def recognise(output: Operand, box: Interval, may_change: bool = True) -> Recognised:
    """The structure of an objective with no constraints, for the groups of `box` (G, k)."""
    count, width = box.low.shape
    if width == 1 or not isinstance(output, Ref):
        return Recognised()
    nodes, found = ordered([output]), recognise_terms(output, width)
    found, squares = found._replace(sums=find_sums(nodes, output, count)), found.squares
    bounded = np.isfinite(box.low).all() and np.isfinite(box.high).all()
    convex = squares and squares.linear and width > _WIDEST_CONVEX_CHANGE
    if not (may_change and bounded) or convex:
        return found
    substitution = find_change(nodes, output, count)
    box = Interval(*(squeeze(end, (0,)) for end in box))
    return found._replace(change=_regroup(substitution, box, count) if substitution else None)


def _regroup(substitution: AffineChange, box: Interval, count: int) -> Regrouped | None:
    """Group again in y. The change is kept if it uncovers any structure."""
    forward, output = substitution.forward, substitution.output
    hull = Intervals(ordered([forward]), box).of(forward)
    if not (np.isfinite(hull.low) & np.isfinite(hull.high)).all():
        return None
    nodes = ordered([output])
    safe = safe_links(nodes, output, Intervals(nodes, hull))
    labels = pavg(nodes, safe.links, forward.size).labels
    forms = _forms(safe.surrogate, labels, count)[0]
    parts = [
        _block(form, _box_of(form, hull, count)) for form in forms + idle_form(forms, len(labels))
    ]
    if labels.max() == 0 and forward.size > 1:
        whole = Interval(*(np.broadcast_to(end, (count, forward.size)) for end in hull))
        inner = recognise(parts[0].objective, whole, may_change=False)
        if not (inner.sums or inner.terms):
            return None
    return Regrouped(substitution, hull, parts)
