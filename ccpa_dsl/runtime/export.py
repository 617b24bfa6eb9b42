"""Assemble the module from its functions, constants and tables, through the Jinja template."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Ints, distinct
from ccpa_dsl.codegen.numpy.constants import Constants, number
from ccpa_dsl.codegen.numpy.rendering import render
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.grouping.forms.extract import Extraction
from ccpa_dsl.grouping.graph import Grouping
from ccpa_dsl.grouping.rules import RULE_NAMES
from ccpa_dsl.ir.model import Model
from ccpa_dsl.ir.nodes import Operand, ordered
from ccpa_dsl.ir.system import PRESOLVE_MARGIN, System
from ccpa_dsl.runtime.export_tables import TableWriter, source_of
from ccpa_dsl.runtime.graphs import Graphs, StoredGraphs
from ccpa_dsl.runtime.module import FORMAT, MARKER, Module
from ccpa_dsl.transforms.blocks import Blocks

_BLOCK_NUMBERS = 64_000
"""The objective takes a batch in blocks of about this many numbers, which stay in the cache."""


@dataclass(frozen=True)
class Analysis:
    """All that the module is written from."""

    model: Model
    objective: Operand
    goal: Operand
    """The objective as written, and as it is minimised."""
    constraints: Operand | None
    presolved: System
    rules: str
    grouping: Grouping
    coupled: Ints
    """For each group, the number of the set of groups that it is coupled with."""
    other_group_count: int
    blocks: Blocks
    shifted: Operand | None
    kernels: Extraction | None
    """None where the blocks serve as the groups' kernels too."""


def generate(analysis: Analysis) -> Module:
    model, objective, size = analysis.model, analysis.objective, len(analysis.model.domain.lower)
    writer = TableWriter(model.variables)
    _whole_functions(writer, analysis)
    tables, constants = _tables(writer, analysis), writer.constants
    fields: dict[str, Any] = {
        "variables": constants.table([(v.name, v.shape) for v in model.variables], "names"),
        "lower": constants.expression(model.domain.lower, "lower"),
        "upper": constants.expression(model.domain.upper, "upper"),
        "labels": constants.expression(analysis.grouping.labels, "groups"),
        "extras": [(name, constants.expression(array, name)) for name, array in _extras(model)],
    }
    code = repr((writer.functions, constants.definitions, tables, fields, model.maximize))
    fingerprint = _digest([code.encode(), *[array.data for array in constants.stored.values()]])
    edges = _edge_table(analysis)
    facts = {"fingerprint": repr(fingerprint), **_facts(analysis, constants, edges)}
    build = _digest([fingerprint.encode(), repr(facts).encode(), edges.tobytes()])
    widest = max([size, *[node.size for node in ordered([objective])]])
    source = render(
        "module.py.jinja",
        writer.functions,
        marker=MARKER,
        format=FORMAT,
        build=build,
        size=size,
        block=max(1, _BLOCK_NUMBERS // widest),
        stored=bool(constants.stored),
        constants=constants.definitions,
        constrained=analysis.constraints is not None,
        model=source_of(facts),
        **fields,
        **tables,
    )
    values = {name: value.flat() for name, value in model.values.items()}
    graphs = Graphs(
        analysis.goal,
        analysis.constraints,
        writer.forms,
        writer.programs,
        values,
        dict(model.data),
        analysis.shifted,
        model.constant_squares,
    )
    return Module(source, build, constants.stored, StoredGraphs(graphs))


def _whole_functions(writer: TableWriter, analysis: Analysis) -> None:
    """The functions of the whole point."""
    size, objective = len(analysis.model.domain.lower), (analysis.objective,)
    wanted = [
        ("_objective", "The objective at each row of x.", Program(objective, scalar=True)),
        ("_gradient", "Its gradient there.", Program(objective, kind="gradient", width=size)),
    ]
    if (body := analysis.constraints) is not None:
        wanted.append(("_constraints", "The constraints as written.", Program((body,))))
    if (definitions := analysis.presolved.definitions) is not None:
        doc = "The variables that equations define, from the others."
        wanted.append(("_substituted", doc, Program((definitions,))))
    aliases = writer.aliases(np.arange(size)[None])
    for name, doc, program in wanted:
        writer.function(name, doc, program, aliases)


def _extras(model: Model) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays that a model in a plain box does without."""
    if model.domain.integer.any():
        yield "integer", model.domain.integer
    if not np.isnan(model.domain.start).all():
        yield "start", model.domain.start
    if len(model.constraints.lower):
        yield "constraint_lower", model.constraints.lower
        yield "constraint_upper", model.constraints.upper


def _facts(analysis: Analysis, constants: Constants, edges: Ints) -> dict[str, str]:
    model, presolved = analysis.model, analysis.presolved
    entangled = analysis.kernels.entangled if analysis.kernels else edges[:0, 0]
    facts = {
        "inputs": repr(model.inputs),
        "maximize": repr(model.maximize),
        "rules": repr(analysis.rules),
        "other_group_count": repr(analysis.other_group_count),
        "additive": repr(analysis.shifted is None),
        "offset": number(analysis.blocks.offset),
        "infeasible": repr(presolved.infeasible),
        "edge_rules": repr([RULE_NAMES[rule] for rule in distinct(analysis.grouping.rules)]),
    }
    arrays: dict[str, NDArray[Any]] = {
        "coupled": analysis.coupled,
        "entangled": entangled,
        "edges": edges,
    }
    if len(presolved.substituted):
        arrays["substituted"] = presolved.substituted
    if presolved.infeasible or presolved.domain is not model.domain:
        facts["presolve_margin"] = repr(PRESOLVE_MARGIN)
    if presolved.domain is not model.domain:
        arrays["tightened_lower"] = presolved.domain.lower
        arrays["tightened_upper"] = presolved.domain.upper
    tables: dict[str, Sequence[Any]] = {
        "families": [(f.name, f.shape, f.start, f.line) for f in model.constraints.families],
        "values": [(name, value.shape) for name, value in model.values.items()],
        "label_keys": list(model.labels.items()),
    }
    facts |= {key: constants.expression(array, f"_{key}") for key, array in arrays.items()}
    return facts | {key: constants.table(rows, f"_{key}") for key, rows in tables.items() if rows}


def _tables(writer: TableWriter, analysis: Analysis) -> dict[str, str]:
    stem = "block" if analysis.kernels else "kernel"
    blocks = [
        writer.block(f"{stem}_{i}", block, writer.aliases(block.form.variables))
        for i, block in enumerate(analysis.blocks.blocks, 1)
    ]
    if analysis.kernels is None:
        return {"units": source_of(blocks), "kernels": "UNITS"}
    if analysis.kernels.context.size:
        doc = "What each group's kernel needs to know of the other groups, at each row of x."
        writer.function("_context", doc, Program((analysis.kernels.context,)))
    kernels = [
        writer.kernel(f"kernel_{i}", form, writer.aliases(form.variables))
        for i, form in enumerate(analysis.kernels.forms, 1)
    ]
    return {"units": source_of(blocks), "kernels": source_of(kernels)}


def _edge_table(analysis: Analysis) -> Ints:
    """A row for each edge: its two variables, its rule among those in use, and its source line."""
    grouping = analysis.grouping
    text = np.frombuffer(analysis.model.source.text.encode("utf-32-le", "replace"), np.uint32)
    lines = np.flatnonzero(text == ord("\n")).searchsorted(grouping.origins >> 32) + 1
    lines *= bool(len(text))
    rules = distinct(grouping.rules).searchsorted(grouping.rules)
    return np.column_stack([grouping.edges, rules, lines])


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:32]
