"""Compile one program during a run."""

from __future__ import annotations

from typing import Any

from ccpa_dsl.codegen.numpy.constants import Constants
from ccpa_dsl.codegen.numpy.function import FunctionWriter
from ccpa_dsl.codegen.numpy.names import Identifiers
from ccpa_dsl.codegen.numpy.rendering import render
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.codegen.routine import Routine


def compile_program(program: Program, reorder: bool = True) -> Routine:
    """Without `reorder`, sums are added up just as in an exported module."""
    names = Identifiers()
    for label in program.inputs:
        names.fresh(label, "")
    constants = Constants(names, largest_literal=0)
    function = FunctionWriter(constants, names, reorder=reorder).write(
        "_routine", "Made during a run.", program
    )
    source = render("routine.py.jinja", [function], constants=constants.definitions)
    namespace: dict[str, Any] = {"_data": constants.stored}
    exec(compile(source, "<derived routine>", "exec"), namespace)
    data = tuple(namespace[name] for name in function.data)
    return Routine(namespace[function.name], function.costs, data)
