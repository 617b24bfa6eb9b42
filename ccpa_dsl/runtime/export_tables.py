"""Write the functions of each kernel, and the table that tells the engine what they are."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ccpa_dsl.analysis.smoothness import is_smooth
from ccpa_dsl.analysis.squares import Squares
from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.codegen.numpy.constants import Constants
from ccpa_dsl.codegen.numpy.function import Alias, Function, FunctionWriter
from ccpa_dsl.codegen.numpy.names import Names
from ccpa_dsl.codegen.numpy.tune import costs
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.nodes import Input, Operand, digest, ordered
from ccpa_dsl.ir.variables import Variable
from ccpa_dsl.numerics.patterns import Pattern
from ccpa_dsl.transforms.blocks import Block, Change
from ccpa_dsl.transforms.sums import Sums

Entry = dict[str, Any]
"""Keys to pieces of Python source, or to more entries or lists of them."""

_MOST_ALIASES = 40


class TableWriter:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self.names = Names()
        self.constants = Constants(self.names)
        self.functions: list[Function] = []
        self.programs: dict[str, Program] = {}
        self.forms: dict[str, tuple[Operand, Operand | None]] = {}
        self._stored: dict[Hashable, str] = {}
        self._written: dict[Hashable, str] = {}
        self._variables = variables
        self._starts = np.array([variable.start for variable in variables])

    def aliases(self, positions: Ints) -> list[Alias]:
        """The runs of columns that belong to one declared variable, in every row of `positions`."""
        declared = self._starts.searchsorted(positions, "right") - 1
        cuts = [0, *np.flatnonzero(np.diff(declared[0])) + 1, positions.shape[1]]
        if len(cuts) > _MOST_ALIASES or (declared != declared[0]).any():
            return []
        names = [self._variables[declared[0, start]].name for start in cuts[:-1]]
        runs = zip(names, map(int, cuts), map(int, cuts[1:]), strict=False)
        return [] if names == ["x"] else [Alias(*run) for run in runs]

    def function(self, name: str, doc: str, program: Program, aliases: Sequence[Alias] = ()) -> str:
        """Add a function. Returns the source of a tuple of it and its groups' constants."""
        name = name if name.startswith("_") else self.names.fresh(name, "")
        writer = FunctionWriter(self.constants, self.names, aliases, program.kind != "values")
        # A copy is printed, so that the program which is kept holds no derivative's graph.
        function = writer.write(name, doc, replace(program))
        if not name.startswith("_"):
            widths = [node.size for node in ordered(program.graphs) if isinstance(node, Input)]
            key = *widths, *function.parameters, *function.body, function.result
            name = self._written.setdefault(key, name)
        if name == function.name:
            self.functions.append(function)
            self.programs[name] = program
        return f"({', '.join([name, *function.data])}{',' * (not function.data)})"

    def _array(self, array: np.ndarray, label: str) -> str:
        """Source for an array in a table."""
        key = self._stored.setdefault((array.dtype.kind, digest(array)), f"_{label}")
        return self.constants.expression(array, key)

    def kernel(
        self,
        name: str,
        form: Form,
        aliases: Sequence[Alias] = (),
        summands: int = 0,
        body: Operand | None = None,
    ) -> Entry:
        count, width = form.variables.shape
        shares = bool(form.context.size)
        what = f"The {summands} summands" if summands else "The objective"
        doc = f"{what} of {_counted(count, 'group')} of {_counted(width, 'variable')}."
        inputs = ("x", "context") if shares else ("x",)
        program = Program((form.output,), inputs, scalar=not summands)
        self.forms[name] = form.output, body
        graphs = [form.output] if body is None else [form.output, body]
        elements, calls = costs(graphs)
        entry = {
            "name": f'"{name}"',
            "variables": self._array(form.variables, f"{name}_variables"),
            "score": self.function(name, doc, program, aliases),
            "cost": str(elements),
            "calls": str(calls),
            "smooth": str(is_smooth(graphs)),
        }
        if shares:
            entry["context"] = self._array(form.context, f"{name}_context")
        return entry

    def block(self, name: str, block: Block, aliases: Sequence[Alias] = ()) -> Entry:
        constraints = block.constraints
        entry = self.kernel(
            name, block.form, aliases, body=constraints.body if constraints else None
        )
        entry["lower_bound"] = self._array(block.lower_bound, f"{name}_lower_bound")
        if constraints:
            doc, program = "The values that the constraints bound.", Program((constraints.body,))
            entry["constraints"] = {
                "values": self.function(f"{name}_constraints", doc, program, aliases),
                "lower": self._array(constraints.lower, f"{name}_constraints_lower"),
                "upper": self._array(constraints.upper, f"{name}_constraints_upper"),
            }
        entry["gradient"] = self._gradient(
            name, block.form.output, block.form.variables.shape[1], aliases
        )
        if block.squares:
            entry["squares"] = self._squares(name, block.squares, aliases)
        if block.terms:
            doc = "The terms that add up to the objective."
            entry["terms"] = {
                "values": self.function(
                    f"{name}_terms", doc, Program((block.terms.values,)), aliases
                ),
                "pattern": self._pattern(f"{name}_terms", block.terms.pattern),
            }
        if block.sums:
            entry["sums"] = self._sums(name, block.sums)
        if block.change:
            entry["change"] = self._change(name, block.change, aliases)
        return entry

    def _gradient(
        self, name: str, objective: Operand, width: int, aliases: Sequence[Alias] = ()
    ) -> str:
        program = Program((objective,), scalar=True, kind="value and gradient", width=width)
        return self.function(
            f"{name}_gradient", "The same value, and its gradient.", program, aliases
        )

    def _pattern(self, name: str, pattern: Pattern) -> Entry:
        return {key: self._array(array, f"{name}_{key}") for key, array in vars(pattern).items()}

    def _squares(self, name: str, squares: Squares, aliases: Sequence[Alias]) -> Entry:
        residuals = squares.residuals
        doc = "The residuals whose squares add up to the objective, but for a constant."
        entry: Entry = {
            "residuals": self.function(f"{name}_residuals", doc, Program((residuals,)), aliases)
        }
        doc = "The residuals' derivatives along each direction of dx."
        entry["tangents"] = self.function(
            f"{name}_tangents", doc, Program((residuals,), ("x", "dx"), kind="tangents"), aliases
        )
        entry |= {"count": str(residuals.size), "linear": str(squares.linear)}
        if squares.pattern:
            entry["pattern"] = self._pattern(f"{name}_residuals", squares.pattern)
        return entry

    def _sums(self, name: str, sums: Sums) -> Entry:
        parts = [
            self.kernel(f"{name}_summands_{i}", part, summands=sums.count)
            for i, part in enumerate(sums.parts, 1)
        ]
        doc = f"The objective, from the {sums.count} sums in x."
        return {
            "parts": parts,
            "outer": self.function(f"{name}_outer", doc, Program((sums.outer,), scalar=True)),
            "outer_gradient": self._gradient(f"{name}_outer", sums.outer, sums.count),
            "count": str(sums.count),
        }

    def _change(self, name: str, change: Change, aliases: Sequence[Alias]) -> Entry:
        substitution, doc = (
            change.substitution,
            "y = A x + b, through which alone the objective uses x.",
        )
        return {
            "forward": self.function(
                f"{name}_to_y", doc, Program((substitution.forward,)), aliases
            ),
            "inverse": self._array(substitution.inverse, f"{name}_inverse"),
            "exact": str(substitution.exact),
            "lower": self._array(change.hull.low, f"{name}_y_lower"),
            "upper": self._array(change.hull.high, f"{name}_y_upper"),
            "parts": [self.block(f"{name}_y_{i}", part) for i, part in enumerate(change.parts, 1)],
        }


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def source_of(table: Entry | list[Entry] | str, depth: int = 0) -> str:
    """A table as Python source, one item a line."""
    if isinstance(table, str):
        return table.replace("\n", "\n" + "    " * depth)
    if isinstance(table, list):
        items, brackets = [source_of(item, depth + 1) for item in table], "[]"
    else:
        items, brackets = [f'"{k}": {source_of(v, depth + 1)}' for k, v in table.items()], "{}"
    lines = "".join(f"{'    ' * (depth + 1)}{item},\n" for item in items)
    return f"{brackets[0]}\n{lines}{'    ' * depth}{brackets[1]}" if items else brackets
