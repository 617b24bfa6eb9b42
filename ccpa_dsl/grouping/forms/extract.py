"""From a graph and a grouping to forms, each with only the terms that its groups touch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.grouping.forms.form import Form, merge_alike
from ccpa_dsl.grouping.forms.sharing import Unsharer
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import beneath, owners
from ccpa_dsl.ir.layout import Layout
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Const, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.slicing import Slicer
from ccpa_dsl.ir.trimming import Entangled, trim_blocks

_SPARE_COPIES = 400_000
_COPIES_PER_ELEMENT = 3
"""Copies of shared values may number the first, plus the second times the size of the graph."""

Root = tuple[Ref, Ints]
"""Values to add up, and the group that each belongs to."""


@dataclass(frozen=True)
class Extraction:
    forms: list[Form]
    """Groups that the objective never uses, and entangled ones, are in none."""
    context: Operand
    """What the forms' input `context` holds, in terms of the whole point."""
    entangled: Ints
    """The variables of groups that share too much for kernels of their own."""


def extract(output: Ref, labels: Ints, copies: int = 1) -> Extraction:
    """The forms of the groups `labels`. The graph stands for `copies` groups of an outer form."""
    nodes = ordered([output])
    own = owners(nodes, labels)
    terms = expand([Term.of(output)], across(own))[0]
    shared = [term.where(own[term.ref.node][term.ref.index] < 0).ref for term in terms]
    context: Operand = Const.of(0, 0)
    entangled = np.zeros(len(labels) + 1, bool)  # By group; the last entry is for "shared".
    entangled[-1] = True
    if any(ref.size for ref in shared):
        limit = _SPARE_COPIES + _COPIES_PER_ELEMENT * sum(node.size for node in nodes)
        unsharer = Unsharer(labels, limit)
        try:
            roots = unsharer.unshare(_trimmed(terms, labels, limit))
        except Entangled:
            entangled[labels[beneath(nodes, shared)[nodes[0]]]] = True
        else:
            forms = _forms([roots], labels, copies)
            return Extraction(forms, unsharer.context, np.flatnonzero(entangled[labels]))
        terms = [term.where(~entangled[own[term.ref.node][term.ref.index]]) for term in terms]
        terms = [term for term in terms if term.ref.size]
    forms = extract_sums([terms], labels, copies)
    return Extraction(forms, context, np.flatnonzero(entangled[labels]))


def extract_sums(
    sums: Sequence[Sequence[Term]], labels: Ints, copies: int, listed: Ref | None = None
) -> list[Form]:
    """Forms whose output is each group's share of each sum, and then its elements of `listed`.

    No term or element may span two groups.
    """
    terms = [term for terms in sums for term in terms] + ([Term.of(listed)] if listed else [])
    terms, builder = _trimmed(terms, labels, np.inf), Builder()
    own = owners(ordered(term.ref for term in terms), labels)
    roots = iter(
        (as_ref(term.weighted(builder)), own[term.ref.node][term.ref.index]) for term in terms
    )
    return _forms(
        [[next(roots) for _ in terms] for terms in sums], labels, copies, next(roots, None)
    )


def _trimmed(terms: Sequence[Term], labels: Ints, limit: float) -> list[Term]:
    refs = trim_blocks([term.ref for term in terms], labels, limit)
    return [Term(ref, term.weights, term.repeated) for ref, term in zip(refs, terms, strict=True)]


def _forms(
    sums: Sequence[Sequence[Root]], labels: Ints, copies: int, listed: Root | None = None
) -> list[Form]:
    every = [*sums, [listed] if listed else []]
    roots = [(ref, groups.astype(np.intp)) for roots in every for ref, groups in roots]
    if not roots:
        return []
    layout = Layout(roots, int(labels.max()) + 1)
    forms = []
    order = np.argsort(listed[1], kind="stable") if listed else np.zeros(0, np.intp)
    for groups in layout.families():
        slicer = Slicer(layout, groups, copies)
        slicer.build()
        if "x" not in slicer.inputs:
            continue
        wants = iter(layout.roots)
        totals = []
        for summands in sums:
            parts = []
            for (ref, _), (elements, owner) in zip(summands, wants, strict=False):
                mine = elements[
                    owner.searchsorted(groups[0]) : owner.searchsorted(groups[0], "right")
                ]
                if len(mine):
                    parts.append(slicer.read(ref.node, mine))
            totals.append(slicer.builder.total(parts))
        context = slicer.inputs.get("context", np.zeros((len(groups), 0), np.intp))
        rows = None
        if listed:
            elements, owner = layout.roots[-1]
            starts = owner.searchsorted(groups)
            if count := owner.searchsorted(groups[0], "right") - starts[0]:
                totals.append(slicer.read(listed[0].node, elements[starts[0] :][:count]))
                rows = order[starts[:, None] + np.arange(count)]
        forms.append(Form(slicer.inputs["x"], context, slicer.builder.join(totals), rows))
    return merge_alike(forms, copies)


def idle_form(forms: Sequence[Form], size: int, busy: Ints | None = None) -> list[Form]:
    """A form that scores 0 for the variables that are neither in `forms` nor `busy`, if any."""
    idle = np.ones(size, bool)
    for variables in (*[form.variables for form in forms], *([] if busy is None else [busy])):
        idle[variables] = False
    columns = np.flatnonzero(idle)[:, None]
    return [Form(columns, columns[:, :0], Const.of(0, 1))] if len(columns) else []
