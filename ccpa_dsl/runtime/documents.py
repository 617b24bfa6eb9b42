"""The compiler's records as JSON text and arrays, for saved modules and for workers."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from ccpa_dsl.grouping.forms.extract import Extraction
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.model import ConstantSquares
from ccpa_dsl.ir.nodes import Const, Ref
from ccpa_dsl.ir.serial import Arrays, decode, encode
from ccpa_dsl.ir.variables import Family, Variable
from ccpa_dsl.transforms.blocks import Block
from ccpa_dsl.transforms.compiled import CompiledModel, GivenData, Partition, Reduced

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(CompiledModel, Formulation, Partition, Reduced, GivenData, Block),
        *(Extraction, Form, Domain, Variable, Family, ConstantSquares),
    )
}
"""Their names and fields are part of the format of compiled modules."""


def to_text(record: Any) -> tuple[str, Arrays]:
    data, arrays = encode(_plain(record))
    return json.dumps(data, separators=(",", ":")), arrays


def from_text(text: str, arrays: Arrays) -> Any:
    return _typed(decode(json.loads(text), arrays))


def fingerprint(compiled: CompiledModel) -> str:
    given = compiled.formulation
    model = given.variables, given.domain, given.maximize, given.lower, given.upper
    text, arrays = to_text((*model, compiled.partition.labels, compiled.reduced))
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(array.data)
    return digest.hexdigest()[:32]


def _plain(item: Any) -> Any:
    if isinstance(item, Ref | Const):
        return item
    if type(item).__name__ in _RECORDS:
        names = [f.name for f in fields(item) if f.compare] if is_dataclass(item) else item._fields
        if isinstance(item, Variable) and not item.labels:  # Stored fingerprints have no labels.
            names = [name for name in names if name not in ("labels", "label_titles")]
        return {"record": type(item).__name__, **{n: _plain(getattr(item, n)) for n in names}}
    if isinstance(item, Mapping):
        return {"mapping": {key: _plain(value) for key, value in item.items()}}
    return list(map(_plain, item)) if isinstance(item, list | tuple) else item


def _typed(item: Any) -> Any:
    """Every sequence comes back as a tuple."""
    match item:
        case {"record": kind, **values}:
            return _RECORDS[kind](**{str(name): _typed(value) for name, value in values.items()})
        case {"mapping": items}:
            return {key: _typed(value) for key, value in items.items()}
    return tuple(map(_typed, item)) if isinstance(item, list) else item
