"""Read a starting point: a result file, values by name, or a plain table of numbers."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.atomic import StrPath
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.limits import TABLE_BYTES
from ccpa_dsl.output.results import FORMAT, check_version, inert
from ccpa_dsl.runtime.points import Entry, finite_numbers, point_of_entries
from ccpa_dsl.tables import npy
from ccpa_dsl.tables.dialect import find_separator, same_name
from ccpa_dsl.tables.numerals import is_number
from ccpa_dsl.tables.table import Table, parse_table
from ccpa_dsl.tables.text import decode, read_bytes

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_JSON_START = re.compile(r"\s*(?:\{|\[\s*[\[\]\d\-])")
_CSV_VERSION = re.compile(r'^"?# version\W+(\d+)', re.MULTILINE)
_CSV_FACT = re.compile(r'^"?# .*', re.MULTILINE)
_WORD = re.compile(r"[^\W\dEeDd]|(?<![\d.,])[EeDd]")
_ROUNDING = 1e-9
"""A value this near a bound, relative to it, was on the bound until a spreadsheet rounded it."""


def read_start(path: StrPath, problem: Problem) -> Floats:
    """The flat point that the file gives for `problem`, which must lie in its box."""
    name, data = os.fspath(path), read_bytes(path, limit=TABLE_BYTES)
    if data.startswith(npy.MAGIC):
        x = _in_order(parse_table(data, name), problem, name)
    elif _JSON_START.match(text := decode(data, name)):
        x = _from_json(text, problem, name)
    elif _WORD.search(text):
        x = _from_labelled_table(text, problem, name)
    else:
        x = _in_order(parse_table(data, name, size=problem.size), problem, name)
    return _inside_box(x, problem, name)


def _from_json(text: str, problem: Problem, name: str) -> Floats:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        message = f"the JSON is damaged: {error.msg[:1].lower()}{error.msg[1:]}"
        raise ModelError(message, file=name, line=error.lineno, column=error.colno) from None
    except (ValueError, RecursionError):
        raise ModelError("the JSON is nested too deeply, or damaged", file=name) from None
    if isinstance(document, list):
        return _in_order(finite_numbers(document, "the list", name), problem, name)
    if document.get("format") == FORMAT:
        check_version(document.get("version"), name)
    if isinstance(variables := document.get("variables"), dict):
        _check_agreement(variables, document.get("x"), name)
        document = variables
    elif "x" in document and ("fun" in document or len(document) == 1):
        return _in_order(finite_numbers(document["x"], "x", name), problem, name)
    entries = ((key, finite_numbers(value, key, name), None) for key, value in document.items())
    return point_of_entries(entries, problem, name)


def _check_agreement(variables: dict[str, Any], flat: Any, name: str) -> None:
    """A result holds its point twice; after an edit to one copy, which is meant is unknown."""
    if flat is None:
        return
    named = [finite_numbers(value, key, name).ravel() for key, value in variables.items()]
    if not np.array_equal(
        np.sort(np.concatenate([[], *named])), np.sort(finite_numbers(flat, "x", name), None)
    ):
        raise ModelError(
            '"variables" and "x" hold different points',
            file=name,
            help="delete the one that you did not edit",
        )


def _from_labelled_table(text: str, problem: Problem, name: str) -> Floats:
    if FORMAT in text and (version := _CSV_VERSION.search(text)):
        check_version(version[1], name)
        text = _CSV_FACT.sub("", text)
    lines = text.split("\n")
    table = Table.parse(lines, find_separator(lines, name, None, problem.size), name, None)
    titles = table.header.cells[: table.width] if table.header else []
    named_value = [i for i, title in enumerate(titles) if same_name(title, "value")]
    for position, cell in enumerate(table.body[0].cells[: table.width]):
        if is_number(cell):
            continue
        if _names_variables(names := _as_declared(table.cells(position), problem), problem):
            others = named_value or [i for i in table.numeric_columns() if i != position]
            return point_of_entries(_rows(table, names, others), problem, name)
    columns = table.numeric_columns()
    if titles and _names_variables([titles[i] for i in columns], problem) and table.header:
        values = table.numbers(columns).T
        line = table.header.line
        entries = [(titles[i], v, line) for i, v in zip(columns, values, strict=True)]
        if len(columns) > 1 or values.size != problem.size:
            return point_of_entries(entries, problem, name)
    return _in_order(table.numbers(named_value or columns).squeeze(), problem, name)


def _rows(table: Table, names: Sequence[str], values: Sequence[int]) -> Iterator[Entry]:
    if len(values) != 1:
        raise ModelError(
            f"beside the names there are {len(values)} columns of numbers",
            file=table.name,
            help="head the column to start from `value`",
        )
    lines = (row.line for row in table.body)
    return zip(names, table.numbers(values).ravel().tolist(), lines, strict=True)


def _as_declared(cells: Sequence[str], problem: Problem) -> Sequence[str]:
    """Without the apostrophes that keep a spreadsheet from taking a name for a formula."""
    if not any("'" in cell for cell in cells):
        return cells
    declared = {inert(name): name for name in problem.names}
    return [declared.get(cell, cell) for cell in cells]


def _names_variables(cells: Sequence[str], problem: Problem) -> bool:
    declared = {variable.name.casefold() for variable in problem.variables}
    return any(cell.partition("[")[0].strip().casefold() in declared for cell in cells)


def _in_order(values: Floats, problem: Problem, name: str) -> Floats:
    """A row or column of all the values, or a table in the shape of the only variable."""
    shapes = [variable.shape for variable in problem.variables]
    if values.size == problem.size and (values.ndim < 2 or shapes == [values.shape]):
        return values.ravel()
    found = " x ".join(f"{length:,}" for length in values.shape or (1,))
    raise ModelError(
        f"the file has {found} numbers, and the model {problem.size:,} variables",
        file=name,
        help="give one row or one column in the order of declaration, or rows of name and value",
    )


def _inside_box(x: Floats, problem: Problem, name: str) -> Floats:
    inside, x = np.clip(x, problem.lower, problem.upper), x.copy()
    x[problem.fixed] = inside[problem.fixed]
    if len(outside := np.flatnonzero(np.abs(x - inside) > _ROUNDING * np.abs(inside))):
        i = int(outside[0])
        raise ModelError(
            f"{problem.name(i)} = {x[i]} is outside its box "
            f"[{problem.lower[i]}, {problem.upper[i]}]",
            file=name,
            help="move it into the box, or widen the box in the model",
        )
    return inside
