"""The expression graphs that a module keeps, for what is analysed or compiled during a run."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.model import ConstantSquares
from ccpa_dsl.ir.nodes import Operand
from ccpa_dsl.ir.serial import Arrays, decode, encode


@dataclass(frozen=True)
class Graphs:
    objective: Operand
    """To be minimised."""
    constraints: Operand | None
    """Both are of the whole point, as the model was written."""
    forms: Mapping[str, tuple[Operand, Operand | None]]
    """The objective and the constraints of each kernel, by its name."""
    programs: Mapping[str, Program]
    """What each of the module's functions computes, by its name."""
    values: Mapping[str, Operand]
    """Each named expression, row by row."""
    data: Mapping[str, Floats]
    shifted: Operand | None
    """See analysis/shifted.py. None where the objective is the sum of its blocks'."""
    constant_squares: ConstantSquares | None = None


class StoredGraphs:
    """`Graphs` as objects or as text and arrays. The other form is made when it is needed."""

    def __init__(self, content: Graphs | tuple[str, Arrays]) -> None:
        self._content = content

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredGraphs, (self.encoded(),)

    def encoded(self) -> tuple[str, Arrays]:
        if not isinstance(self._content, Graphs):
            return self._content
        programs = {
            name: [getattr(program, field.name) for field in fields(program)]
            for name, program in self._content.programs.items()
        }
        data, arrays = encode(vars(self._content) | {"programs": programs})
        return json.dumps(data, separators=(",", ":")), arrays

    @cached_property
    def graphs(self) -> Graphs:
        if isinstance(self._content, Graphs):
            return self._content
        text, arrays = self._content
        document = decode(json.loads(text), arrays)
        programs = {
            name: Program(tuple(graphs), tuple(inputs), *rest)
            for name, (graphs, inputs, *rest) in document["programs"].items()
        }
        if squares := document.get("constant_squares"):
            document["constant_squares"] = ConstantSquares(*squares)
        return Graphs(**document | {"programs": programs})
