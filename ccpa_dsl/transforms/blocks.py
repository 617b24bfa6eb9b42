"""Blocks: the independent groups of the safe rules, each with all that is proved about it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.analysis.sparsity import Terms, find_terms
from ccpa_dsl.analysis.squares import Squares, find_squares
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.grouping.forms.extract import extract_sums, idle_form
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.grouping.graph import pavg
from ccpa_dsl.grouping.safe import safe_links
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import owners
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Operand, Ref, ordered, squeeze
from ccpa_dsl.ir.system import System
from ccpa_dsl.transforms.change import Substitution, find_change
from ccpa_dsl.transforms.sums import Sums, find_sums

_WIDEST_CONVEX_CHANGE = 200
"""A linear least-squares problem needs no change of variables, so a large one is not inverted."""


@dataclass(frozen=True)
class Change:
    substitution: Substitution
    hull: Interval
    """The box of y."""
    parts: list[Block]


@dataclass(frozen=True)
class Constraints:
    body: Operand
    lower: Floats
    upper: Floats
    """(groups or 1, c)."""


@dataclass(frozen=True)
class Block:
    form: Form
    lower_bound: Floats
    """(groups or 1,): the interval lower bound of the objective."""
    squares: Squares | None = None
    terms: Terms | None = None
    sums: Sums | None = None
    change: Change | None = None
    constraints: Constraints | None = None


class Blocks(NamedTuple):
    blocks: list[Block]
    offset: float
    """The constant that their objectives leave out."""


def find_blocks(system: System, labels: Ints) -> Blocks:
    """No term of the objective and no constraint spans two of the groups `labels`."""
    forms, offset = _forms(system.objective, labels, 1, system.body)
    forms += idle_form(forms, len(labels), system.substituted)
    forms = [part for mixed in forms for part in _by_kind(mixed, system)]
    return Blocks([_block(form, _box_of(form, system.box, 1), system) for form in forms], offset)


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


def _block(form: Form, box: Interval, system: System) -> Block:
    if form.listed is None:
        return _analyse(form, box, len(form.variables), changed=False)
    own = form.output.take(np.zeros(1, np.intp))
    body = Builder().select(form.output, np.arange(1, form.output.size))
    bounds = (squeeze(side[form.listed], (0,)) for side in (system.lower, system.upper))
    least = Intervals(ordered([own]), box).of(own).low[:, 0]
    return Block(replace(form, output=own), least, constraints=Constraints(body, *bounds))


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


def _analyse(form: Form, box: Interval, count: int, changed: bool) -> Block:
    output, width = form.output, form.variables.shape[1]
    nodes = ordered([output])
    intervals = Intervals(nodes, box)
    block = Block(form, intervals.of(output).low[:, 0])
    if width == 1 or not isinstance(output, Ref):
        return block
    terms = expand([Term.of(output)], lambda node: node.linear)[0]
    squares = find_squares(terms, width)
    block = replace(
        block,
        squares=squares,
        terms=find_terms(terms, width),
        sums=find_sums(nodes, output, count),
    )
    bounded = np.isfinite(box.low).all() and np.isfinite(box.high).all()
    if changed or not bounded or (squares and squares.linear and width > _WIDEST_CONVEX_CHANGE):
        return block
    substitution = find_change(nodes, output, count)
    return replace(block, change=_regroup(substitution, box, count) if substitution else None)


def _regroup(substitution: Substitution, box: Interval, count: int) -> Change | None:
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
        _analyse(form, _box_of(form, hull, count), count * len(form.variables), changed=True)
        for form in forms + idle_form(forms, len(labels))
    ]
    if labels.max() > 0 or forward.size == 1 or parts[0].sums or parts[0].terms:
        return Change(substitution, hull, parts)
    return None
