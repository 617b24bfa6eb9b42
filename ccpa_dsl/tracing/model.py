"""An objective and constraints given as Python functions, and their text."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.tracing import places
from ccpa_dsl.tracing.arrays import Traced, lift
from ccpa_dsl.tracing.namespaces import Namespaces
from ccpa_dsl.tracing.paths import follow
from ccpa_dsl.tracing.tape import Node, Tape
from ccpa_dsl.tracing.writing import write


@dataclass(frozen=True)
class Part:
    """The objective or a constraint: `call(function, x)`, and for a constraint its limits."""

    function: Any
    call: Callable[[Any, Any], Any]
    lower: Any = -np.inf
    upper: Any = np.inf

    def at(self, x: Floats) -> Any:
        with np.errstate(all="ignore"):
            return np.ravel(self.call(self.function, x.copy()))


@dataclass(frozen=True)
class Functions:
    parts: list[Part]
    lower: Floats
    upper: Floats
    integer: Any
    start: Floats | None


def traced(functions: Functions) -> tuple[str, dict[str, Any], list[int]]:
    """The text, its params and the size of each part. A second trace must record the same."""
    (tape, statements), (again, _) = _record(functions), _record(functions)
    for first, second in zip(tape.nodes, again.nodes, strict=False):
        if _signature(first) != _signature(second):
            message = "the function is random, or keeps a state: two calls compute different things"
            raise places.error_at(first.place, message, "draw random numbers outside the function")
    sizes = [1, *(nodes[1].size for _, nodes in statements[2:])]
    return *write(tape, statements), sizes


def _signature(node: Node) -> Any:
    data = None if node.value is None else node.value.tobytes()
    return node.template, [operand.first for operand in node.operands], data


def _record(functions: Functions) -> tuple[Tape, list[tuple[str, list[Node]]]]:
    tape = Tape()
    declaration, x = _declare(tape, functions)
    statements, namespaces = [declaration], Namespaces(tape)
    for number, part in enumerate(functions.parts):
        value = _value(part, namespaces.adapt(part.function), x)
        place = places.of_function(part.function)
        if value.kind == "c":
            raise places.error_at(place, "the function's value is complex")
        if number:
            if {np.size(part.lower), np.size(part.upper)} - {1, value.size} or not value.size:
                raise places.error_at(place, f"the limits do not fit {value.size} constraints")
            limits = [_compact(tape, end) for end in (part.lower, part.upper)]
            nodes = [limits[0], value.node, limits[1]]
            statements.append((f"subject to constraint{number}: {{}} <= {{}} <= {{}}", nodes))
        elif value.size == 1:
            statements.append(("minimize {}", [value.node]))
        else:
            raise places.error_at(place, f"the objective has shape {value.shape}, not one number")
    return tape, statements


def _value(part: Part, function: Any, x: Traced) -> Traced:
    return follow(x.tape, part.function, lambda: part.call(function, x.copy()))


def _compact(tape: Tape, values: Any) -> Node:
    values = np.ravel(values)
    return tape.constant(values[0] if np.all(values == values[0]) else values)


def _declare(tape: Tape, functions: Functions) -> tuple[tuple[str, list[Node]], Traced]:
    """One `var` for each run of real or of integer variables, which keeps their order."""
    size, integer = functions.lower.size, functions.integer
    runs = np.split(np.arange(size), np.flatnonzero(integer[1:] != integer[:-1]) + 1)
    lines, nodes, cells = [], [], []
    for number, run in enumerate(runs, 1):
        name = "x" if len(runs) == 1 else f"x{number}"
        line = f"var {name}[{run.size}] in [{{}}, {{}}]" + " integer" * bool(integer[run[0]])
        nodes += [_compact(tape, end[run]) for end in (functions.lower, functions.upper)]
        if functions.start is not None:
            line += " start {}"
            nodes.append(_compact(tape, functions.start[run]))
        lines.append(line)
        node = tape.node(name if run.size > 1 else f"{name}[1]", run.size)
        cells.append(node.first + np.arange(run.size))
    return ("\n".join(lines), nodes), Traced(tape, np.concatenate(cells))


def like(x: Any, value: Any) -> Any:
    """`value` as an array of the sort of `x`: traced or plain."""
    return lift(x.tape, value) if isinstance(x, Traced) else np.asarray(value)
