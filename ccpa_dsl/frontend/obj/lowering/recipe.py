"""All that a model was lowered from, so that it can be lowered again with other params."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ccpa_dsl.base.errors import Source
from ccpa_dsl.tables.data import Data


class Loaded(NamedTuple):
    path: str
    data: Data


@dataclass(frozen=True)
class Recipe:
    source: Source
    overrides: dict[str, Data]
    folders: tuple[str, ...]
    tables: dict[str, Loaded]
    """What each call of `load` or `labels` gave, by its text. No file is read twice."""
