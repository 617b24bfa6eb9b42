"""Values given for params from outside the model, with -D or from Python."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.frontend.obj.lowering.suggestions import suggestion
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.declarations import declared_by
from ccpa_dsl.tables.data import Data, element_place, numbered


def check_overrides(
    params: Any, program: nodes.Program, source: Source
) -> tuple[dict[str, Data], list[ModelWarning]]:
    """Private copies of the values, each for a param that the model has.

    `params` is a mapping, or a table such as a DataFrame, whose other columns are passed over.
    """
    known = {s.name.name: s for s in program.statements if isinstance(s, nodes.Param)}
    names, is_table = _names(params)
    unknown = [str(name) for name in names if name not in known]
    if unknown and (not is_table or len(unknown) == len(names)):
        raise _unknown_error(unknown[0], list(known), program, source)
    given = {name: _data(known[name], params[name]) for name in names if name in known}
    unset = [name for name in known if name not in given]
    warnings = [
        ModelWarning(f"the column `{name[:40]}` sets no param", file=source.name, help=cure)
        for name in unknown
        if (cure := suggestion(name.strip(), unset))
    ]
    return given, warnings


def _names(params: Any) -> tuple[list[Any], bool]:
    """The keys of `params`, and whether they are the columns of a table."""
    if params is None or isinstance(params, Mapping):
        return list(params or ()), False
    for owner, attribute in (
        (params, "column_names"),
        (params, "columns"),
        (getattr(params, "dtype", None), "names"),
    ):
        if (columns := getattr(owner, attribute, None)) is not None:
            names = list(columns)
            if len(set(names)) < len(names):
                raise ModelError("two columns of `params` have one name", help="rename one of them")
            return names, True
    if hasattr(params, "keys"):
        return list(params.keys()), False
    message = f"`params` must map names to values, and cannot be a {type(params).__name__}"
    raise ModelError(message, help='give a dictionary, such as {"n": 10}, or a DataFrame')


def _unknown_error(
    name: str, known: list[str], program: nodes.Program, source: Source
) -> ModelError:
    for statement in program.statements:
        for declared in declared_by(statement):
            if declared.name == name:
                message = f"cannot set `{name}`, which is not a param"
                cure = f"only a name declared as `param {name} = ...` can be given a value"
                return ModelError(message, source, declared.span, help=cure)
    listed = f"its params are {', '.join(known[:20])}" if known else "it declares no param"
    message = f"cannot set `{name[:40]}`: the model has no param of that name"
    return ModelError(message, file=source.name, help=suggestion(name, known) or listed)


def _data(param: nodes.Param, value: Any) -> Data:
    subject = f"the value given for `{param.name.name}`"
    if hasattr(value, "tocoo") and hasattr(value, "nnz"):
        return _sparse(value, subject) if value.ndim == 2 else _data(param, value.toarray())
    takes_labels = isinstance(param.value, nodes.Call) and param.value.function.name == "labels"
    key: tuple[str, ...] = ()
    try:
        array = np.asarray(value)
        if array.size > limits.ARRAY_ELEMENTS or array.ndim > limits.AXES:
            limit = f"{limits.ARRAY_ELEMENTS:,} elements and {limits.AXES} axes"
            raise ModelError(f"{subject} is past the limit of {limit}", help="use a smaller array")
        missing = _missing(value)
        if takes_labels and array.ndim == 1:
            numbers, key = numbered(_texts(np.where(missing, "", array.astype(object))))
        else:
            numbers = _numbers(array, missing)
    except (TypeError, ValueError, OverflowError):
        cure = "give a number, or a rectangular array of them; text needs a param of `labels`"
        raise ModelError(f"{subject} is not made of numbers", help=cure) from None
    return Data(numbers, partial(element_place, numbers.shape, subject, None), key)


def _missing(value: Any) -> Any:
    """Where a column says that it has no value. Its conversion to an array may not show that."""
    for method in ("isna", "is_null"):
        if hasattr(value, method):
            return np.asarray(getattr(value, method)())
    return np.ma.getmask(value)


def _sparse(matrix: Any, subject: str) -> Data:
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if entries.dtype.kind == "c":
        cure = "give its two parts as real params, or give `A.toarray()`"
        raise ModelError(f"{subject} is sparse, and so must be real", help=cure)
    if entries.nnz > limits.ARRAY_ELEMENTS:
        message = f"{subject} is past the limit of {limits.ARRAY_ELEMENTS:,} entries"
        raise ModelError(message, help="use a smaller matrix")
    if len(wrong := np.flatnonzero(~np.isfinite(entries.data))):
        place = f"row {entries.row[wrong[0]] + 1}, column {entries.col[wrong[0]] + 1}"
        cure = "a sparse matrix may hold only finite numbers"
        raise ModelError(f"{place} of {subject} is {entries.data[wrong[0]]}", help=cure)
    rows = np.column_stack([entries.row, entries.col, entries.data.astype(float)])
    values = np.vstack([[*entries.shape, 0], rows])
    return Data(values, partial(element_place, values.shape, subject, None), sparse=True)


def _numbers(array: np.ndarray, missing: Any) -> Floats:
    if array.dtype.kind not in "biufcO" or (
        array.dtype.kind == "O" and array.ndim == 0 and array.item() is None
    ):
        raise TypeError
    array = np.where(missing, np.nan, array) if np.any(missing) else array
    is_complex = array.dtype.kind == "c" or (
        array.dtype.kind == "O"
        and any(
            issubclass(kind, complex | np.complexfloating) for kind in set(map(type, array.flat))
        )
    )
    numbers = array.astype(complex if is_complex else float, order="C")
    np.copyto(numbers, np.nan, where=np.isnan(numbers))  # One NaN of many, for the sake of hashes.
    return numbers


def _texts(array: np.ndarray) -> list[str]:
    return ["" if item is None else str(item).strip() for item in array.tolist()]
