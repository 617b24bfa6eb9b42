"""Modules of formats 1 and 2, whose tables are read by running their Python.

One of format 2 has graphs, and becomes a problem like any other. One of format 1 has only its code.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import Costs
from ccpa_dsl.base.errors import ModelWarning, Source
from ccpa_dsl.codegen.routine import Routine
from ccpa_dsl.grouping.forms.extract import Extraction
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.nodes import Const
from ccpa_dsl.ir.serial import Arrays, decode
from ccpa_dsl.ir.variables import Family, lay_out
from ccpa_dsl.numerics.colouring import ColouredPattern
from ccpa_dsl.runtime.build import TYPICAL_CALLS, columns_of, context_binder
from ccpa_dsl.runtime.export import Module
from ccpa_dsl.runtime.functions import checked_points
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.runtime.structure import (
    Change,
    Part,
    Pieces,
    Routines,
    SparseSum,
    Squares,
    Structure,
    Sums,
)
from ccpa_dsl.transforms.blocks import Block
from ccpa_dsl.transforms.compiled import CompiledModel, GivenData, Partition, Reduced
from ccpa_dsl.transforms.pipeline import Compilation

Entry = dict[str, Any]


def from_format_2(names: Entry, text: str, arrays: Arrays) -> CompiledModel:
    return _compiled(names, decode(json.loads(text), arrays))


def _compiled(names: Entry, graphs: Entry) -> CompiledModel:
    facts, forms, lower, upper = names["MODEL"], graphs["forms"], names["lower"], names["upper"]
    programs = {name: program[0][0] for name, program in graphs["programs"].items()}
    plain = Domain.box(lower, upper)
    formulation = Formulation(
        lay_out(names["_declared"]),
        Domain(lower, upper, names.get("integer", plain.integer), names.get("start", plain.start)),
        facts["maximize"],
        graphs["objective"],
        tuple(
            Family(name, tuple(shape), *rest) for name, shape, *rest in facts.get("families", ())
        ),
        graphs["constraints"],
        names.get("constraint_lower", np.zeros(0)),
        names.get("constraint_upper", np.zeros(0)),
        {name: (tuple(shape), graphs["values"][name]) for name, shape in facts.get("values", ())},
    )

    def block(entry: Entry) -> Block:
        limits, (objective, body) = entry.get("constraints", {}), forms[entry["name"]]
        bounds = limits.get("lower"), limits.get("upper")
        return Block(entry["variables"], objective, entry["lower_bound"], body, *bounds)

    def form(entry: Entry) -> Form:
        context = entry.get("context", entry["variables"][:, :0])
        return Form(entry["variables"], context, forms[entry["name"]][0])

    kernels = None
    if names["KERNELS"] is not names["UNITS"] and forms:
        context = programs.get("_context", Const.of(0, 0))
        kernels = Extraction(list(map(form, names["KERNELS"])), context, facts["entangled"])
    partition = Partition(
        facts["rules"],
        names["_labels"],
        facts["edges"],
        tuple(facts["edge_rules"]),
        facts["coupled"],
        facts["other_group_count"],
        kernels,
    )
    reduced = Reduced(
        tuple(map(block, names["UNITS"])) if forms else (),
        facts.get("offset", 0.0),
        graphs["shifted"],
        facts.get("tightened_lower", lower),
        facts.get("tightened_upper", upper),
        facts.get("substituted", np.zeros(0, np.intp)),
        programs.get("_substituted"),
        facts.get("infeasible", False),
        facts.get("presolve_margin", np.inf),
    )
    labels = {name: tuple(key) for name, key in facts.get("label_keys", ())}
    return CompiledModel(
        formulation, partition, reduced, GivenData(facts["inputs"], graphs["data"], labels, None)
    )


class Format1Problem(Problem):
    def __init__(
        self,
        module: Module,
        source: Source,
        loaded: tuple[str, ...],
        warnings: tuple[ModelWarning, ...],
    ) -> None:
        names = module.execute()
        graphs: Entry = {"objective": Const.of(0, 1), "constraints": None, "shifted": None}
        compiled = _compiled(names, graphs | {"forms": {}, "programs": {}, "data": {}})
        super().__init__(
            Compilation.of(compiled, warnings), compiled.partition.rules, source, loaded
        )
        self._names, self.module, self.whole = names, module, None
        self.has_graphs = False
        self.fingerprint = names["MODEL"]["fingerprint"]
        outer, entangled = self.domain[None], names["MODEL"]["entangled"]
        self.independent_blocks = tuple(_kernel(entry, outer) for entry in names["UNITS"])
        own = (_kernel(entry, outer) for entry in names["KERNELS"])
        self.group_kernels = (*own, *self._column_kernels(entangled))
        self._context = names.get("_context")

    def objective(self, x: Any) -> Any:
        return self._names["objective"](checked_points(x, "x", self.size, (1, 2)))

    def gradient(self, x: Any) -> Floats:
        return self._names["gradient"](checked_points(x, "x", self.size, (1, 2)))

    @property
    def additive(self) -> bool:
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return Format1Problem, (self.module, self.source, self.loaded, self.warnings)


def _kernel(entry: Entry, outer: Domain) -> Kernel:
    """Its "floor" was not rounded outward, and so proves nothing."""
    domain, objective = columns_of(outer, entry["variables"]), _routine(entry, entry["score"])
    gradient = _routine(entry, entry["gradient"]) if "gradient" in entry else None
    shared = Routines(objective, gradient, entry["smooth"], _structure(entry, domain))
    if "context" in entry:
        shared.binder = context_binder(objective, entry["context"])
    variables = np.tile(entry["variables"], (len(outer.lower), 1))
    return Kernel(variables, domain.lower, domain.upper, shared)


def _routine(entry: Entry, item: tuple[Any, ...]) -> Routine:
    """The format has one cost for all the routines of a kernel."""
    return Routine(item[0], Costs(entry["cost"], TYPICAL_CALLS), item[1:])


def _structure(entry: Entry, domain: Domain) -> Structure:
    def read(part: Entry) -> Entry:
        found = {key: _routine(entry, v) if isinstance(v, tuple) else v for key, v in part.items()}
        return found | {
            "pattern": ColouredPattern(**part["pattern"]) if "pattern" in part else None
        }

    def parts(part: Entry, outer: Domain) -> tuple[Part, ...]:
        return tuple(Part(one["variables"], _kernel(one, outer)) for one in part["parts"])

    kinds = {"squares": Squares, "terms": SparseSum, "pieces": Pieces}
    found: Entry = {key: kind(**read(entry[key])) for key, kind in kinds.items() if key in entry}
    if sums := entry.get("sums"):
        outer, slope = _routine(entry, sums["outer"]), _routine(entry, sums["outer_gradient"])
        found["sums"] = Sums(parts(sums, domain), outer, slope, sums["count"])
    if change := entry.get("change"):
        shape = len(domain.lower), change["inverse"].shape[2]
        hull = Domain.box(*(np.broadcast_to(change[key], shape) for key in ("lower", "upper")))
        forward = _routine(entry, change["forward"])
        found["change"] = Change(forward, change["inverse"], parts(change, hull), change["exact"])
    return Structure(**found)
