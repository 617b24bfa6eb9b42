"""Split a binary file into records: keys of one byte, integers and doubles, with nothing between.

Where a record begins depends on all before it. So every byte that could be a key is taken for one,
and linked to the byte after its record. The true keys are the chain of links from the first byte.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Ints, ranges, starts_of
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.nl import layouts
from ccpa_dsl.frontend.nl.header import DAMAGED, Header
from ccpa_dsl.frontend.nl.records import KEY, TOO_SHORT, Records

_PADDING = bytes(32)
"""Lets a record that is cut short be read before it is refused."""
_IS_KEY = bytes(byte in layouts.LAYOUTS for byte in range(256))

_BYTES = np.full(layouts.BOUND + 1, 4)
_BYTES[[layouts.SHORT, layouts.REAL, layouts.BOUND]] = 2, 8, 8
_FIELD_BYTES = _BYTES[layouts.TYPES] * (np.arange(layouts.MOST_FIELDS) < layouts.WIDTH[:, None])
_KEY_BYTES = np.arange(len(layouts.WIDTH)) < layouts.STRAY
_SIZE = _KEY_BYTES + _FIELD_BYTES.sum(1)
_OFFSET = _KEY_BYTES[:, None] + _FIELD_BYTES.cumsum(1) - _FIELD_BYTES
_COUNT_OFFSET = _OFFSET[np.arange(len(_OFFSET)), layouts.COUNTING_FIELD]


class BinaryRecords(Records):
    def __init__(self, data: bytes, header: Header, file: str) -> None:
        super().__init__(header, file)
        self._data, self._size = data + _PADDING, len(data)
        self._bytes, self._integers = self._at_each_byte("u1"), self._at_each_byte("i4")
        self._split()
        self._read_fields()

    def line(self, record: int) -> None:
        return None

    def key(self, record: int) -> str:
        return chr(self._data[self._starts[record]])

    def name(self, record: int) -> bytes:
        start = self._starts[record] + _SIZE[ord("S")]
        return self._data[start : start + self.wholes[self.first[record] + 2]]

    def error(self, message: str, record: int, field: int = layouts.MOST_FIELDS) -> ModelError:
        at = self._size
        if field < layouts.MOST_FIELDS:
            kind = self.kinds[record]
            end = 1 if field == KEY else _OFFSET[kind, field] + _FIELD_BYTES[kind, field]
            at = min(at, self._starts[record] + end)
        return self._error_at(message, at)

    def _error_at(self, message: str, byte: int) -> ModelError:
        return ModelError(f"{message} (at byte {byte:,})", file=self.file, help=DAMAGED)

    def _at_each_byte(self, code: str) -> NDArray[Any]:
        """The number that would begin at each byte. Index it, since `take` would copy it all."""
        dtype = np.dtype((">" if self.header.big_endian else "<") + code)
        return np.ndarray(len(self._data) - dtype.itemsize + 1, dtype, self._data, strides=1)

    def _extents(self, starts: Ints) -> tuple[Ints, Ints, Ints]:
        """For keys at these bytes: their records' ends, and their followers' kind and number."""
        kinds = self._bytes[starts].astype(np.intp)
        fields = np.maximum(self._integers[starts + _COUNT_OFFSET[kinds]], 0)
        ends, followers = starts + _SIZE[kinds], layouts.FOLLOWER[kinds]
        if len(suffixes := (kinds == ord("S")).nonzero()[0]):
            followers[suffixes] = layouts.suffix_kinds(self._integers[starts[suffixes] + 1])
            ends[suffixes] += np.maximum(self._integers[ends[suffixes] - 4], 0)
        return ends, followers, layouts.keyless_counts(kinds, fields)

    def _split(self) -> None:
        possible = np.frombuffer(bytearray(self._data.translate(_IS_KEY)), bool)
        possible[: self.header.size], possible[self.header.size] = False, True
        starts = possible.nonzero()[0]
        ends, followers, counts = self._extents(starts)
        keys = _chain(starts, ends + counts * _SIZE[followers])
        starts, ends, followers, counts = starts[keys], ends[keys], followers[keys], counts[keys]
        sizes = _SIZE[followers]

        # The chain stops at the end of the file, past it, or at a byte that is no key.
        self._end = int(ends[-1] + counts[-1] * sizes[-1])
        if self._end > self._size:
            counts[-1] = max((self._size - ends[-1]) // max(sizes[-1], 1) + 1, 0)
        counts += 1
        leaders = starts_of(counts)
        self.kinds = followers.repeat(counts)
        self.kinds[leaders] = self._bytes[starts]
        self._starts = (ends - sizes * (leaders + 1)).repeat(counts)
        self._starts += np.arange(len(self.kinds)) * sizes.repeat(counts)
        self._starts[leaders] = starts
        if self._end < self._size:
            self.kinds = np.append(self.kinds, self._bytes[self._end])
            self._starts = np.append(self._starts, self._end)

    def _read_fields(self) -> None:
        widths = layouts.WIDTH[self.kinds]
        self.first = np.concatenate([[0], widths.cumsum()])
        places = ranges(self.kinds * layouts.MOST_FIELDS, widths)
        types, offsets = layouts.TYPES.take(places), self._starts.repeat(widths)
        offsets += _OFFSET.take(places)
        values = self._integers[offsets].astype(float)
        for code, chosen in (("f8", types >= layouts.REAL), ("i2", types == layouts.SHORT)):
            at = chosen.nonzero()[0]
            values[at] = self._at_each_byte(code)[offsets[at]]
        if self._end > self._size:
            self._note_cut(offsets, offsets + _BYTES[types])
        self._accept(values, types)

    def _note_cut(self, starts: Ints, ends: Ints) -> None:
        """The file ends inside one of these fields, or in a name after the last."""
        at, record = int(ends.searchsorted(self._size, "right")), len(self.kinds) - 1
        error = self._error_at(TOO_SHORT, starts[at] if at < len(starts) else ends[-1])
        self.note(error, record, at - int(self.first[record]))


def _chain(starts: Ints, ends: Ints) -> Ints:
    """The items reached from the first, where each leads to the one that starts at its end.

    Most lead to the very next item, so only the others are followed one by one.
    """
    breaks = np.append((ends[:-1] != starts[1:]).nonzero()[0], len(starts) - 1)
    targets = starts.searchsorted(ends[breaks])
    linked = starts.take(targets, mode="clip") == ends[breaks]
    following = np.where(linked, breaks.searchsorted(targets), 0).tolist()
    reached, at = [0], 0
    while at := following[at]:
        reached.append(at)
    taken = np.array(reached)
    firsts = np.append(0, targets[taken[:-1]])
    return ranges(firsts, breaks[taken] + 1 - firsts)
