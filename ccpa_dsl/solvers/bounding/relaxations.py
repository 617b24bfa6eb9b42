"""Bounds through a change of variables and through a few sums, each by smaller searches.

A group that is used only through affine values y is relaxed by letting each y range freely. What is
left may be a sum over small groups of y, whose bounds add up. That is tight if some x reaches the
best y.

A function of a few separable sums s is relaxed to the polytope in which s is proved to lie. Each
face, w's >= m, comes from minimising a separable function. The faces are those of a box, and the
one across the gradient at the best point, which makes the bound tight for a convex function of s.

Neither keeps any state: each attempt starts afresh, and may work twice as long as the last.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.slopes import gradient_range
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.grouping.constraints import term_links
from ccpa_dsl.grouping.forms.extract import extract_sums
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.grouping.graph import pavg
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.flow import owners
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Const, Input, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.slicing import prune
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.numerics.interval_sums import total
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.bounding.branch import WIDEST, branch_and_bound
from ccpa_dsl.solvers.bounding.candidates import propose_round_points
from ccpa_dsl.solvers.bounding.enclosures import graph_of
from ccpa_dsl.solvers.solver import FINISHED, Report
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.change import affine_elements, frontier, refs_of, substitute
from ccpa_dsl.transforms.sums import find_sums

_INNER_SHARE = 0.25
"""Of a group's tolerance, for each of the searches whose gaps add up to its own."""
_ANALYSIS_CALLS, _ANALYSIS_OPERATIONS = 400, 300
"""For each node and each element of a graph that is cut up."""


def bound_through_change(subproblem: Subproblem) -> Report:
    objective, count = _objective(subproblem), len(subproblem.x)
    forward, output = _cut_at_affine_values(objective, count)
    kernel = subproblem.kernel
    hull = _range(forward, Interval(kernel.lower, kernel.upper), count)
    domain, y = Domain.box(*hull), _range(forward, iv.point(subproblem.x), count).low
    labels = pavg(ordered([output]), term_links(output), forward.size).labels
    terms, offset = expand([Term.of(output)], across(owners(ordered([output]), labels)))
    tolerance = _INNER_SHARE * subproblem.tolerance / (labels.max() + 1)
    with _longer_each_time(subproblem):
        parts = [
            _bound_form(subproblem, form.output, form, domain, y, tolerance)
            for form in extract_sums([terms], labels, count)
        ]
        bounds = np.hstack([np.broadcast_to(offset, (count, 1)), *parts])
        subproblem.raise_bound(np.arange(count), _added(bounds))
        return Report(not subproblem.effort.quota_spent)


@np.errstate(all="ignore")
def bound_through_sums(subproblem: Subproblem) -> Report:
    objective, count = _objective(subproblem), len(subproblem.x)
    sums = find_sums(ordered([objective]), objective, count)
    if sums is None or not isinstance(outer := sums.outer, Ref):
        return FINISHED
    s = finite(np.sum([_sums_at(form, subproblem.x) for form in sums.parts], axis=0))
    slopes = gradient_range(Intervals(ordered([outer]), iv.point(s)), outer)
    normal = finite(0.5 * (slopes.low + slopes.high))
    axes = np.broadcast_to(np.eye(sums.count), (count, sums.count, sums.count))
    normals = np.concatenate([normal[:, None], axes, -axes], axis=1)
    sensitivity = np.fmin(np.maximum(-slopes.low, slopes.high), np.inf)
    sensitivity = np.hstack([np.ones((count, 1)), sensitivity, sensitivity]) * sums.count
    tolerance = _INNER_SHARE * subproblem.tolerance[:, None] / subproblem.kernel.width / sensitivity
    with _longer_each_time(subproblem):
        parts = [_least_sums(subproblem, f, normals, np.fmax(tolerance, 0.0)) for f in sums.parts]
        least = _added(np.concatenate(parts, axis=2))
        box = Domain.box(least[:, 1 : 1 + sums.count], -least[:, 1 + sums.count :])
        face = _weighted(ordered([outer])[0].whole, normal)
        relaxed = kernel_of(outer, face, box, least[:, :1], np.full((1, 1), np.inf))
        bound = _minimise(subproblem, relaxed, s, _INNER_SHARE * subproblem.tolerance)
        subproblem.raise_bound(np.arange(count), np.where(bound < np.inf, bound, -np.inf))
        return Report(not subproblem.effort.quota_spent)


def _objective(subproblem: Subproblem) -> Ref:
    """The graph of the subproblem's groups, paid for as one that will be cut up."""
    propose_round_points(subproblem)
    kernel, graph = subproblem.kernel, graph_of(subproblem.kernel)
    elements = _ANALYSIS_OPERATIONS * graph.elements + 8 * kernel.cost * kernel.count
    subproblem.effort.charge(0, seconds(_ANALYSIS_CALLS * graph.nodes, elements))
    return as_ref(take_groups([graph.output], kernel.form_rows)[0])


@contextmanager
def _longer_each_time(subproblem: Subproblem) -> Iterator[None]:
    effort, quota = subproblem.effort, subproblem.effort.quota
    effort.quota = effort.work + quota * 2.0 ** min(subproblem.attempts, 20)
    try:
        yield
    finally:
        effort.quota = quota


def _cut_at_affine_values(objective: Ref, count: int) -> tuple[Operand, Ref]:
    """y as a graph of x, and the objective as a graph of y."""
    nodes, builder = ordered([objective]), Builder()
    affine = affine_elements(nodes)
    read = frontier(nodes, affine, linear=False)
    for node, mask in frontier(nodes, affine, linear=True).items():
        read[node] = mask | read.get(node, np.False_)
    cuts = refs_of(nodes, read)
    y = Input(size=sum(cut.size for cut in cuts), label="x").whole
    return builder.join(cuts), prune(substitute(builder, objective, cuts, y, affine), count)


def _range(graph: Operand, box: Interval, count: int) -> Interval:
    found = Intervals(ordered([graph]), box, quick=True).of(graph)
    return Interval(*(np.broadcast_to(end, (count, graph.size)) for end in found))


def _added(bounds: Floats) -> Floats:
    return total(Interval(bounds, bounds)).low


def _weighted(values: Operand, weights: Floats) -> Operand:
    builder = Builder()
    return builder.total([builder.map("mul", Const.of(weights, values.size), values)])


def _sums_at(form: Form, x: Floats) -> Floats:
    """(G, q): roughly what the form's variables add to each sum."""
    points = x[:, form.variables[:, 0]].reshape(-1, 1)
    summands = _range(form.output, iv.point(points), len(points)).low
    return summands.reshape(len(x), len(form.variables), -1).sum(1)


def _least_sums(subproblem: Subproblem, form: Form, normals: Floats, tolerance: Floats) -> Floats:
    """(G, d, n): for `normals` (G, d, q), a bound of each variable's weighted summands."""
    count, directions, sums = normals.shape
    members, groups = len(form.variables), np.arange(count).repeat(directions)
    (summands,) = take_groups(
        [form.output], (groups[:, None] * members + np.arange(members)).ravel()
    )
    objective = _weighted(summands, normals.reshape(-1, sums).repeat(members, 0))
    domain, x = subproblem.kernel.domain[groups], subproblem.x[groups]
    bounds = _bound_form(subproblem, objective, form, domain, x, tolerance.ravel())
    return bounds.reshape(count, directions, members)


def _bound_form(
    outer: Subproblem, objective: Operand, form: Form, domain: Domain, x: Floats, tolerance: Floats
) -> Floats:
    """(G, n): bounds of the n small groups of one form that each of G groups falls into."""
    members = len(form.variables)
    place = np.arange(len(x)).repeat(members)[:, None], np.tile(form.variables, (len(x), 1))
    kernel = kernel_of(objective, None, domain[place])
    return _minimise(outer, kernel, x[place], tolerance.repeat(members)).reshape(len(x), members)


def _minimise(outer: Subproblem, kernel: Kernel, x: Floats, tolerance: Floats) -> Floats:
    """The bounds (G,) that branch and bound reaches from the points `x` in the time left."""
    assert kernel.expressions is not None
    objective, count = kernel.expressions.objective, kernel.count
    inner = Subproblem(kernel, x.copy(), np.full(count, np.inf), outer.effort, outer.rng)
    inner.bound = _range(objective, Interval(kernel.lower, kernel.upper), count).low[:, 0].copy()
    inner.tolerance, inner.share, inner.feasibility_tol = tolerance, outer.share, 0.0
    if isinstance(objective, Ref) and kernel.width <= WIDEST:
        inner.proof_wanted = True  # The quota limits it.
        inner.propose(x)
        branch_and_bound(inner)
    return inner.bound
