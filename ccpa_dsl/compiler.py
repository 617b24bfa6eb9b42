"""The compiler, stage by stage."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.analysis.domain_warnings import domain_warnings
from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.base.arrays import Ints, excess, keep_heap
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.base.limits import SOURCE_BYTES
from ccpa_dsl.frontend.obj.lowering import lower
from ccpa_dsl.frontend.obj.syntax import parse
from ccpa_dsl.frontend.obj.syntax.parser import paused_collector
from ccpa_dsl.grouping.constraints import constraint_links, term_links
from ccpa_dsl.grouping.explain import Explainer
from ccpa_dsl.grouping.forms.extract import Extraction, extract, idle_form
from ccpa_dsl.grouping.graph import coupled_sets, pavg
from ccpa_dsl.grouping.paper import paper_links
from ccpa_dsl.grouping.rules import Linking
from ccpa_dsl.grouping.safe import SafeAnalysis, safe_links
from ccpa_dsl.grouping.unused import unused_warnings
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import Const, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.reroll import reroll
from ccpa_dsl.ir.slicing import prune
from ccpa_dsl.ir.system import PRESOLVE_MARGIN, System
from ccpa_dsl.runtime.export import Analysis, generate
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.runtime.storage import is_nl
from ccpa_dsl.tables.text import read_text
from ccpa_dsl.transforms.blocks import find_blocks
from ccpa_dsl.transforms.presolve import presolve
from ccpa_dsl.transforms.rewrites import simplify
from ccpa_dsl.transforms.shifted import shifted_objective

PathLike = str | os.PathLike[str]
Params = Mapping[str, ArrayLike] | Any
"""Any mapping of names to numbers or columns, such as a DataFrame; or None."""
Folders = Iterable[PathLike] | PathLike | None

RULES = ("paper", "safe")


def compile_file(
    path: PathLike, params: Params = None, rules: str = "paper", data: Folders = None
) -> Problem:
    """Compile an .obj file, or an AMPL .nl file.

    `params` replace the model's own; `load` looks beside the file, then in the `data` folders.
    """
    return _with_warnings(build_file(path, params, rules, data))


def compile_source(
    text: str, params: Params = None, rules: str = "paper", data: Folders = None
) -> Problem:
    """Compile a model's text. `load` looks in the current folder, then in the `data` folders."""
    if not isinstance(text, str):
        raise ModelError(f"a model's text must be a str, not {type(text).__name__}")
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _with_warnings(build(Source("<model>", text), params, rules, [Path(), *_folders(data)]))


def build_file(
    path: PathLike, params: Params = None, rules: str = "paper", data: Folders = None
) -> Problem:
    """As `compile_file`, but the warnings are only listed on the problem."""
    if is_nl(Path(path)):
        from ccpa_dsl.frontend.nl import read_model

        if params is not None and len(params):
            cure = "set them in the tool that wrote the file"
            raise ModelError("an .nl file has no params to replace", file=str(path), help=cure)
        with _short_of_memory(str(path)):
            return compile_model(read_model(Path(path)), rules)
    source = Source(str(path), read_text(Path(path), limit=SOURCE_BYTES))
    return build(source, params, rules, [Path(path).parent, *_folders(data)])


def build(source: Source, params: Params, rules: str, folders: list[Path]) -> Problem:
    _check_rules(rules)
    with _short_of_memory(source.name):
        model = lower(parse(source), source, {} if params is None else params, folders)
    return compile_model(model, rules)


def compile_model(model: Model, rules: str = "paper") -> Problem:
    """All that follows a front end."""
    _check_rules(rules)
    keep_heap()
    with _short_of_memory(model.source.name):
        with paused_collector():
            analysis, found, explainer = _analyse(model, rules)
        module = generate(analysis)
    loaded = tuple(map(str, model.loaded))
    return Problem(module, model.source, loaded, (*model.warnings, *found), explainer)


def _analyse(model: Model, rules: str) -> tuple[Analysis, list[ModelWarning], Explainer]:
    size = len(model.domain.lower)

    # Array expressions -> the smallest graphs of the value to minimise and of the constraints.
    objective = _smallest(model.objective.operand())
    goal = Builder().map("neg", objective) if model.maximize else objective
    written, rows, constraints = _system(model, goal)
    nodes, box = ordered(written.graphs), written.box

    # The graphs -> linking terms -> groups, under both rule sets.
    intervals = Intervals(nodes, box)
    if written.body is None:
        safe, tying = safe_links(nodes, goal, intervals), []
    else:
        safe = SafeAnalysis(term_links(goal), goal)
        tying = [constraint_links(written.body, rows, model.constraints.families)]
    links = {"paper": paper_links(ordered([goal])) + tying, "safe": safe.links + tying}
    grouping = pavg(nodes, links[rules], size)
    other_links = links["paper" if rules == "safe" else "safe"]
    labels, same = grouping.labels, _terms(other_links) == _terms(links[rules])
    other = labels if same else pavg(nodes, other_links, size).labels
    independent = labels if rules == "safe" else other

    # The graphs as written -> spellings that do not overflow, and the warnings that those earn.
    stable = replace(
        written, objective=_stable(goal), body=written.body and as_ref(_stable(written.body))
    )
    if stable.objective is not goal:
        nodes = ordered(stable.graphs)
        intervals = Intervals(nodes, box)
    found = unused_warnings(model, written.graphs)
    found += domain_warnings(
        ordered([stable.objective]), box, intervals, model.source, written.body
    )
    del intervals

    # The system -> a smaller one -> its independent blocks, and what is proved about each form.
    presolved, additive = presolve(stable), safe.surrogate is goal
    if written.body is None:
        surrogate = stable.objective if additive else _stable(safe.surrogate)
        blocks = find_blocks(replace(stable, objective=surrogate), independent)
    else:
        unchanged = presolved.body is stable.body
        blocks = find_blocks(presolved, independent if unchanged else _regrouped(presolved))

    # The chosen groups -> their kernels, unless the blocks serve as those.
    kernels = None
    if written.body is not None:
        # Only `group_evaluator` uses them here, and the whole objective will do for that.
        kernels = Extraction([], Const.of(0, 0), np.arange(size))
    elif not additive or not np.array_equal(labels, independent):
        kernels = extract(as_ref(goal), labels)
        idle = idle_form(kernels.forms, size, kernels.entangled)
        kernels = replace(kernels, forms=kernels.forms + idle)

    analysis = Analysis(
        model=model,
        objective=_stable(objective) if model.maximize else stable.objective,
        goal=stable.objective,
        constraints=stable.body if constraints is written.body else constraints,
        presolved=presolved,
        rules=rules,
        grouping=grouping,
        coupled=coupled_sets(labels, independent),
        other_group_count=int(other.max()) + 1,
        blocks=blocks,
        shifted=None if additive else shifted_objective(goal, safe.entries, independent),
        kernels=kernels,
    )
    return analysis, found, Explainer(links[rules])


def _terms(links: list[Linking]) -> set[Hashable]:
    """Links of the same terms give the same groups, whatever their rules."""
    return {link.ref.key for link in links if link.ref.size}


def _smallest(graph: Operand) -> Operand:
    return prune(reroll(graph)) if isinstance(graph, Ref) else graph


def _stable(graph: Operand) -> Operand:
    (respelled,) = simplify([graph])
    return prune(respelled) if respelled is not graph and isinstance(respelled, Ref) else respelled


def _system(model: Model, goal: Operand) -> tuple[System, Ints, Operand | None]:
    """The model without its constant constraints, the positions of the others, and them all."""
    given = model.constraints
    fixed = given.body.fixed()
    rows, constant = np.flatnonzero(~fixed), np.flatnonzero(fixed)
    body = as_ref(_smallest(given.body.operand(rows))) if len(rows) else None
    system = System(goal, model.domain, body, given.lower[rows], given.upper[rows])
    if not len(constant):
        return system, rows, body
    values = given.body.values[constant]
    violated = excess(values, given.lower[constant], given.upper[constant]) > PRESOLVE_MARGIN
    pieces: list[tuple[Ints, Operand]] = [(constant, Const.of(values, len(values)))]
    pieces += [(rows, body)] if body else []
    system = replace(system, infeasible=bool(violated.any()))
    return system, rows, Builder().place(len(fixed), pieces)


def _regrouped(system: System) -> Ints:
    """The independent groups of a presolved model."""
    links = term_links(system.objective)
    if system.body is not None:
        links.append(constraint_links(system.body, np.arange(system.body.size)))
    return pavg(ordered(system.graphs), links, len(system.domain.lower)).labels


def _check_rules(rules: str) -> None:
    if rules not in RULES:
        raise ModelError(f"there are no rules called {rules!r}", help="choose paper or safe")


@contextmanager
def _short_of_memory(file: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ModelError("the model needs more memory than there is", file=file) from None


def _folders(data: Folders) -> list[Path]:
    return [Path(data)] if isinstance(data, str | os.PathLike) else [Path(d) for d in data or ()]


def _with_warnings(problem: Problem) -> Problem:
    for warning in problem.warnings:
        warnings.warn(warning, stacklevel=3)
    return problem
