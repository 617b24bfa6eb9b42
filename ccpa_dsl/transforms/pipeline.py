"""The stages of the compiler that follow a front end, in order."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.domain_warnings import domain_warnings
from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.base.arrays import Floats, Ints, distinct, excess
from ccpa_dsl.base.errors import ModelWarning, Source
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.base.memory import paused_collector, short_of_memory
from ccpa_dsl.grouping.constraints import constraint_links, term_links
from ccpa_dsl.grouping.explain import Explainer
from ccpa_dsl.grouping.forms.extract import Extraction, extract, idle_form
from ccpa_dsl.grouping.graph import Grouping, coupled_sets, pavg
from ccpa_dsl.grouping.paper import paper_links
from ccpa_dsl.grouping.rules import RULE_NAMES, Linking
from ccpa_dsl.grouping.safe import SafeAnalysis, safe_links
from ccpa_dsl.grouping.unused import unused_warnings
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import Const, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.reroll import reroll
from ccpa_dsl.ir.slicing import prune
from ccpa_dsl.ir.system import PRESOLVE_MARGIN, System
from ccpa_dsl.ir.tensor import Tensor, Tensors, constant
from ccpa_dsl.ir.variables import Family
from ccpa_dsl.transforms.blocks import find_blocks
from ccpa_dsl.transforms.compiled import CompiledModel, GivenData, Partition, Reduced
from ccpa_dsl.transforms.holding import hold
from ccpa_dsl.transforms.presolve import presolve
from ccpa_dsl.transforms.rewrites import simplify
from ccpa_dsl.transforms.shifted import shifted_objective
from ccpa_dsl.transforms.trajectories import merge_trajectories


class Compilation:
    """A model's graphs and warnings. Its groups and its presolve wait until they are needed."""

    def __init__(
        self,
        formulation: Formulation,
        warnings: tuple[ModelWarning, ...],
        decompose: Callable[[], tuple[CompiledModel, Explainer | None]],
    ) -> None:
        self.formulation, self.warnings = formulation, warnings
        self._decompose: Callable[[], tuple[CompiledModel, Explainer | None]] = decompose

    @staticmethod
    def of(compiled: CompiledModel, warnings: tuple[ModelWarning, ...]) -> Compilation:
        """From a saved module, which keeps no record of the linking terms."""
        return Compilation(compiled.formulation, warnings, lambda: (compiled, None))

    @lazy
    def parts(self) -> tuple[CompiledModel, Explainer | None]:
        found = self._decompose()
        self._decompose = lambda: found  # What it needed can go.
        return found


class _Links(NamedTuple):
    """The linking terms under the chosen rules and the others, and what the safe ones proved."""

    chosen: list[Linking]
    other: list[Linking]
    safe: SafeAnalysis


def compile_model(model: Model, rules: str) -> Compilation:
    # Array expressions -> the smallest graphs of the value to minimise and of the constraints.
    written, rows, constraints = _written(model)
    nodes = ordered(written.graphs)
    intervals = Intervals(nodes, written.box)
    links = _links(written, intervals, rows, model.constraints.families, rules)

    # The graphs as written -> spellings that do not overflow, and the warnings that those earn.
    system = _stable_system(written)
    if system.objective is not written.objective:
        intervals = Intervals(ordered(system.graphs), written.box)
    found = unused_warnings(model, written.graphs)
    found += domain_warnings(
        ordered([system.objective]), written.box, intervals, model.source, written.body
    )
    del intervals

    formulation, source = _formulation(model, system, written, constraints), model.source
    data = GivenData(model.inputs, dict(model.data), dict(model.labels), model.constant_squares)

    def decompose() -> tuple[CompiledModel, Explainer]:
        with short_of_memory(source.name), paused_collector():
            partition, reduced = _decompose(written, system, links, rules, source)
        return CompiledModel(formulation, partition, reduced, data), Explainer(links.chosen)

    return Compilation(formulation, (*model.warnings, *found), decompose)


def formulate(model: Model) -> Formulation:
    """The graphs alone, with nothing proved about them."""
    written, _, constraints = _written(model)
    return _formulation(model, _stable_system(written), written, constraints)


def compile_fixed(
    compiled: CompiledModel, positions: Ints, values: Floats, source: Source
) -> tuple[CompiledModel, Explainer]:
    """The same model with some variables at given values, which then link no others."""
    given, rules = compiled.formulation, compiled.partition.rules
    domain = given.domain.with_fixed(positions, values)
    graphs = [given.goal] if given.constraints is None else [given.goal, given.constraints]
    (goal, _), *others = hold(graphs, positions, Const.of(values, len(values)))
    body = constant(np.zeros(0))
    for held, varies in others:
        classes = (at for at in (np.flatnonzero(varies), np.flatnonzero(~varies)) if len(at))
        body = Tensors().assemble(
            varies.shape, [(at, Builder().select(held, at)) for at in classes]
        )
    system, rows, _ = _system(smallest(goal), domain, body, given.lower, given.upper)
    intervals = Intervals(ordered(system.graphs), system.box)
    links = _links(system, intervals, rows, given.families, rules)
    partition, reduced = _decompose(system, system, links, rules, source)
    digest = hashlib.sha256(
        repr((compiled.data.digest, positions.tolist(), values.tolist())).encode()
    )
    data = replace(compiled.data, digest=digest.hexdigest()[:32])
    fixed = CompiledModel(replace(given, domain=domain), partition, reduced, data)
    return fixed, Explainer(links.chosen)


def _written(model: Model) -> tuple[System, Ints, Operand | None]:
    objective, given = smallest(model.objective.operand()), model.constraints
    goal = Builder().map("neg", objective) if model.maximize else objective
    return _system(goal, model.domain, given.body, given.lower, given.upper)


def _stable_system(written: System) -> System:
    body = written.body and as_ref(stable(written.body))
    return replace(written, objective=stable(written.objective), body=body)


def _formulation(
    model: Model, system: System, written: System, constraints: Operand | None
) -> Formulation:
    given = model.constraints
    return Formulation(
        model.variables,
        model.domain,
        model.maximize,
        system.objective,
        given.families,
        system.body if constraints is written.body else constraints,
        given.lower,
        given.upper,
        {name: (value.shape, value.flat()) for name, value in model.values.items()},
    )


def _links(
    written: System, intervals: Intervals, rows: Ints, families: tuple[Family, ...], rules: str
) -> _Links:
    goal = written.objective
    if written.body is None:
        safe, tying = safe_links(intervals.nodes, goal, intervals), []
    else:
        safe = SafeAnalysis(term_links(goal), goal)
        tying = [constraint_links(written.body, rows, families)]
    paper, proved = paper_links(ordered([goal])) + tying, safe.links + tying
    return _Links(proved, paper, safe) if rules == "safe" else _Links(paper, proved, safe)


def _decompose(
    written: System, system: System, links: _Links, rules: str, source: Source
) -> tuple[Partition, Reduced]:
    # Linking terms -> groups, under both rule sets.
    nodes, size, goal = ordered(written.graphs), len(written.domain.lower), written.objective
    grouping = pavg(nodes, links.chosen, size)
    labels, same = grouping.labels, _terms(links.other) == _terms(links.chosen)
    other = labels if same else pavg(nodes, links.other, size).labels
    independent = labels if rules == "safe" else other

    # The system -> a smaller one -> its independent blocks.
    presolved, additive = presolve(system), links.safe.surrogate is goal
    if written.body is None:
        surrogate = system.objective if additive else stable(links.safe.surrogate)
        blocks, offset = find_blocks(replace(system, objective=surrogate), independent)
    else:
        unchanged = presolved.body is system.body
        blocks, offset = find_blocks(presolved, independent if unchanged else _regrouped(presolved))
    changed = presolved.infeasible or presolved.domain is not written.domain
    reduced = Reduced(
        blocks,
        offset,
        None if additive else shifted_objective(goal, links.safe.entries, independent),
        presolved.domain.lower,
        presolved.domain.upper,
        presolved.substituted,
        presolved.definitions,
        presolved.infeasible,
        PRESOLVE_MARGIN if changed else np.inf,
    )

    # The chosen groups -> their kernels, unless the blocks serve as those.
    kernels = None
    if written.body is not None:
        # Only `group_evaluator` uses them here, and the whole objective will do for that.
        kernels = Extraction([], Const.of(0, 0), np.arange(size))
    elif not additive or not np.array_equal(labels, independent):
        kernels = extract(as_ref(goal), labels)
        idle = idle_form(kernels.forms, size, kernels.entangled)
        kernels = replace(kernels, forms=kernels.forms + idle)
    used = distinct(grouping.rules)
    edges = np.column_stack(
        [grouping.edges, used.searchsorted(grouping.rules), _lines(grouping, source)]
    )
    names, coupled = tuple(RULE_NAMES[rule] for rule in used), coupled_sets(labels, independent)
    return Partition(rules, labels, edges, names, coupled, int(other.max()) + 1, kernels), reduced


def _lines(grouping: Grouping, source: Source) -> Ints:
    """The source line of each edge, or 0 in a model that has no text."""
    text = np.frombuffer(source.text.encode("utf-32-le", "replace"), np.uint32)
    lines = np.flatnonzero(text == ord("\n")).searchsorted(grouping.origins >> 32) + 1
    return lines * bool(len(text))


def _terms(links: list[Linking]) -> set[Hashable]:
    """Links of the same terms give the same groups, whatever their rules."""
    return {link.ref.key for link in links if link.ref.size}


def smallest(graph: Operand) -> Operand:
    return prune(reroll(as_ref(merge_trajectories(graph)))) if isinstance(graph, Ref) else graph


def stable(graph: Operand) -> Operand:
    (respelled,) = simplify([graph])
    return prune(respelled) if respelled is not graph and isinstance(respelled, Ref) else respelled


def _system(
    goal: Operand, domain: Domain, body: Tensor, lower: Floats, upper: Floats
) -> tuple[System, Ints, Operand | None]:
    """The model without its constant constraints, the positions of the others, and them all."""
    fixed = body.fixed()
    rows, constant = np.flatnonzero(~fixed), np.flatnonzero(fixed)
    varying = as_ref(smallest(body.operand(rows))) if len(rows) else None
    system = System(goal, domain, varying, lower[rows], upper[rows])
    if not len(constant):
        return system, rows, varying
    values = body.values[constant]
    violated = excess(values, lower[constant], upper[constant]) > PRESOLVE_MARGIN
    pieces: list[tuple[Ints, Operand]] = [(constant, Const.of(values, len(values)))]
    pieces += [(rows, varying)] if varying else []
    system = replace(system, infeasible=bool(violated.any()))
    return system, rows, Builder().place(len(fixed), pieces)


def _regrouped(system: System) -> Ints:
    """The independent groups of a presolved model."""
    links = term_links(system.objective)
    if system.body is not None:
        links.append(constraint_links(system.body, np.arange(system.body.size)))
    return pavg(ordered(system.graphs), links, len(system.domain.lower)).labels
