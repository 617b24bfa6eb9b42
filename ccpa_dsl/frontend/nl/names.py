"""The names in the .col and .row files beside an .nl file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, product
from math import prod
from pathlib import Path

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelWarning, printable
from ccpa_dsl.tables.text import read_text

Array = tuple[str, tuple[int, ...], int]
"""A name, a shape and the flat position of the first element."""


def read_names(
    path: Path, count: int, spare: int, default: str, warnings: list[ModelWarning]
) -> list[Array]:
    """The arrays that `count` items form. The file may name `spare` more, which are left out."""
    unnamed: list[Array] = [(default, (count,), 0)] if count else []
    if not path.is_file():
        return unnamed
    lines = read_text(path, limit=limits.NL_BYTES).split("\n")
    listed = [printable(line.strip()) for line in lines if line.strip()]
    names = listed[:count]
    if not count <= len(listed) <= count + spare or len(set(names)) < count:
        message = f"these names are ignored: the model needs {count} different ones, one a line"
        warnings.append(ModelWarning(message, file=str(path), help="write the model again"))
        return unnamed
    return list(_arrays(names))


def with_added(arrays: list[Array], name: str, start: int, count: int) -> list[Array]:
    """One more array, under a name that the file does not use."""
    taken = {_stem(array[0]) for array in arrays}
    while name in taken:
        name += "_"
    return [*arrays, (name, (count,), start)]


def _stem(name: str) -> str:
    return name.partition("[")[0]


def _arrays(names: list[str]) -> Iterator[Array]:
    """`p[1,1]` to `p[2,3]`, together and in order, are an array. Any other name is a scalar's."""
    counts, start = Counter(map(_stem, names)), 0
    for stem, members in groupby(names, _stem):
        run = list(members)
        shape = _shape(stem, run) if len(run) == counts[stem] else None
        if shape:
            yield stem, shape, start
        else:
            yield from ((name, (), start + offset) for offset, name in enumerate(run))
        start += len(run)


def _shape(stem: str, run: list[str]) -> tuple[int, ...] | None:
    last = run[-1][len(stem) + 1 : -1].split(",")
    if not stem or not all(index.isdecimal() and len(index) < 19 for index in last):
        return None
    shape = tuple(map(int, last))
    if prod(shape) != len(run) or len(shape) > limits.AXES:
        return None
    indices = product(*[map(str, range(1, size + 1)) for size in shape])
    return shape if run == [f"{stem}[{','.join(index)}]" for index in indices] else None
