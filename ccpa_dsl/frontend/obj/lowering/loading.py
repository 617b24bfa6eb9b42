"""Find and read the data files that a model loads."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.frontend.obj.lowering.gaps import Gaps
from ccpa_dsl.frontend.obj.lowering.recipe import Loaded
from ccpa_dsl.frontend.obj.lowering.suggestions import suggestion
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.tables.data import Data, DataFile, element_place
from ccpa_dsl.tables.notices import collected

_Key = tuple[str, Path, str | None, str | None]
"""The function, the file, the column and the sheet."""

_LIKE_A_FILE_NAME = 0.9
"""Names of files share an ending, so they must be more alike than other names."""


class Loader:
    """Reads each file once, from the first of `folders` that has it."""

    def __init__(self, source: Source, folders: Sequence[Path], known: dict[str, Loaded]) -> None:
        """`known` is what has been read before, and is added to."""
        self._source, self._folders, self._known = source, folders, known
        self._files: dict[tuple[Path, str | None], DataFile] = {}
        self._values: dict[_Key, Floats] = {}
        self._read_by: dict[_Key, Loaded] = {}
        self.gaps = Gaps()
        self.tables: list[Floats] = []
        """The numbers that were read, with a plain NaN for each gap."""
        self.size = 0
        """How many they are."""
        self.labels: dict[str, tuple[str, ...]] = {}
        self.warnings: dict[str, ModelWarning] = {}

    @property
    def loaded(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for _, path, _, _ in self._values))

    def described(self, call: nodes.Call) -> tuple[Floats, str, tuple[str, ...]]:
        """The value of `load` or `labels`, its column in words, and the texts of any labels."""
        name, *rest = (self._quoted(argument, call) for argument in call.arguments)
        column, sheet = [*(text.value for text in rest), None, None][:2]
        function, written = (
            call.function.name,
            repr((call.function.name, name.value, column, sheet)),
        )
        known = self._known.get(written)
        path = Path(known.path) if known else self._find(name)
        key = function, path, column, sheet
        if key not in self._values:
            with collected() as found:
                data = known.data if known else self._read(*key)
            self.warnings |= {str(warning): warning for warning in found}
            # The file's own places would keep all its cells in memory.
            place = partial(element_place, data.values.shape, f"the data of {path.name}", None)
            self._read_by[key] = Loaded(str(path), data._replace(place=place))
            self._values[key] = self._registered(data, key)
        self._known[written] = self._read_by[key]
        words = f"`{column}` of {sheet or path.name}"
        return self._values[key], words, self._read_by[key].data.key

    def _read(self, function: str, path: Path, column: str | None, sheet: str | None) -> Data:
        if (path, sheet) not in self._files:
            self._files[path, sheet] = DataFile.open(path, sheet)
        file = self._files[path, sheet]
        if function == "labels" and column is not None:
            return file.labels(column)
        return file.numbers(None if sheet is not None and not column else column)

    def _registered(self, data: Data, key: _Key) -> Floats:
        function, path, column, sheet = key
        labelled = function == "labels" and column is not None
        if labelled and self.labels.setdefault(str(column), data.key) != data.key:
            self.labels[f"{column} in {sheet or path.name}"] = data.key
        self.tables.append(data.values)
        self.size += data.values.size
        return self.gaps.register(data)

    def _quoted(self, argument: nodes.Expression, call: nodes.Call) -> nodes.Text:
        if isinstance(argument, nodes.Text):
            return argument
        name = call.function.name
        by_number = ', or by number `load("f.csv")[:, 2]`' * (name == "load")
        raise ModelError(
            f"`{name}` takes the names of a file, a column and a sheet, each in quotes",
            self._source,
            argument.span,
            help=f'write `{name}("f.csv", "height")`{by_number}',
        )

    def _find(self, name: nodes.Text) -> Path:
        """A path written on Windows, with backslashes, is found on any system."""
        spellings = dict.fromkeys((name.value, name.value.replace("\\", "/")))
        paths = [Path(folder, text) for folder in self._folders or [Path()] for text in spellings]
        for path in paths:
            if os.path.exists(path) and not os.path.isdir(path):
                return path
        places = ", ".join(dict.fromkeys(str(path.parent) for path in paths))
        neighbours = [entry for path in paths for entry in _entries(path.parent)]
        raise ModelError(
            f"cannot find the data file `{name.value[:200]}`; looked in {places[:500]}",
            self._source,
            name.span,
            help=suggestion(paths[0].name, neighbours, _LIKE_A_FILE_NAME)
            or "put it beside the model, or name its folder with --data",
        )


def _entries(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (OSError, ValueError):
        return []
