"""Split a text file into records: one a line, with an optional comment."""

from __future__ import annotations

import re
from operator import length_hint
from string import ascii_letters

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints, ranges
from ccpa_dsl.frontend.nl import layouts
from ccpa_dsl.frontend.nl.header import LINES, Header
from ccpa_dsl.frontend.nl.records import LARGEST_WHOLE, Records, first_true

_SHOWN = 20
"""Characters of a bad field that a message quotes."""
_SPACES = b" \t\n\r\v\f\x1c\x1d\x1e\x1f\x85\xa0"
_PLAIN = bytes.maketrans(_SPACES + b"_", b" " * len(_SPACES) + b"?")
"""One kind of space, and no underscore, since Python alone reads 1_0 as 10."""
_NOT_WHOLE = bytes(byte not in b" -0123456789" for byte in range(256))
_IS_LETTER = layouts.by_kind({ascii_letters: 1}) > 0
_HAS_BOUNDS = layouts.by_kind({"br": 1}) > 0
_COMMENT = re.compile(rb"#[^\n]*")


class TextRecords(Records):
    def __init__(self, data: bytes, header: Header, file: str) -> None:
        super().__init__(header, file)
        body = data[header.size :]
        text = body.rstrip(_SPACES) + b"\n"
        if not body.rstrip(b" \t\r").endswith(b"\n"):
            raise self.error("the file ends in the middle of a line", text.count(b"\n") - 1)
        self._text = text = _COMMENT.sub(b"", text)
        characters = np.frombuffer(text, np.uint8)
        self._starts = np.concatenate([[0], (characters == ord("\n")).nonzero()[0] + 1])
        keys = characters[self._starts[:-1]].astype(np.intp)
        leaders = _leaders(keys)
        keyed = _IS_LETTER[keys] | _HAS_BOUNDS[keys[leaders]]
        keyed[0] = True
        self.kinds = np.where(keyed, keys, layouts.FOLLOWER[keys[leaders]])

        # With the keys blanked, the fields are the words of the text.
        plain = np.frombuffer(bytearray((b" " + text).translate(_PLAIN)), np.uint8)
        plain[self._starts[keyed.nonzero()[0]] + 1] = ord(" ")
        blank = plain == ord(" ")
        offsets = (blank[:-1] > blank[1:]).nonzero()[0]
        self.first = offsets.searchsorted(self._starts)
        words = plain[1:].tobytes()
        values, unreadable = self._numbers(words.split())
        marks = np.frombuffer(words.translate(_NOT_WHOLE), bool).nonzero()[0]
        fractional = unreadable | (np.abs(values) > LARGEST_WHOLE)
        fractional[offsets.searchsorted(marks, "right") - 1] = True
        if len(listed := self.of_kind(layouts.WHOLE_SUFFIX)):
            fields = np.append(np.where(fractional, 0, values), 0)[self.first[leaders[listed]]]
            self.kinds[listed] = layouts.suffix_kinds(fields.astype(np.intp))
            # Pyomo declares the weights of ordered sets to be whole, whatever they are.
            weights = [at for at in self.of_kind(ord("S")).tolist() if self.name(at) == b"ref"]
            self.kinds[listed[np.isin(leaders[listed], weights)]] = layouts.REAL_SUFFIX
        self._check(values, unreadable, fractional)

    def line(self, record: int) -> int:
        return LINES + 1 + record

    def key(self, record: int) -> str:
        return self._line(record)[:1]

    def name(self, record: int) -> bytes:
        return "".join(self._fields(record)[2:3]).encode("latin-1")

    def keyless(self, record: int) -> str:
        return _expected("a whole number", self._line(record).split()[0])

    def _line(self, record: int) -> str:
        return self._text[self._starts[record] : self._starts[record + 1] - 1].decode("latin-1")

    def _fields(self, record: int) -> list[str]:
        return self._line(record)[int(self.kinds[record] < layouts.STRAY) :].split()

    def _numbers(self, words: list[bytes]) -> tuple[Floats, Bools]:
        """The value of each word, and the first that is no number. A suffix's name counts as 0."""
        for record in self.of_kind(ord("S")).tolist():
            if (at := self.first[record] + 2) < self.first[record + 1]:
                words[at] = b"0"
        values, unreadable = np.zeros(len(words)), np.zeros(len(words), bool)
        rest = iter(words)
        try:
            values[:] = np.fromiter(map(float, rest), float, len(words))
        except ValueError:
            at = len(words) - length_hint(rest) - 1
            values[:at], unreadable[at] = list(map(float, words[:at])), True
        return values, unreadable

    def _check(self, values: Floats, unreadable: Bools, fractional: Bools) -> None:
        """Note the first line with too few or too many fields, and the first misspelt field."""
        counts, widths = self.first[1:] - self.first[:-1], layouts.WIDTH[self.kinds]
        if (record := first_true(counts != widths)) is not None:
            width, message = int(min(counts[record], widths[record])), "the line ends too early"
            if surplus := self._fields(record)[width:]:
                message = f"unexpected `{surplus[0][:_SHOWN]}` at the end of the line"
            self.note(message, record, width)
        places = ranges(self.kinds * layouts.MOST_FIELDS, counts)
        types = layouts.TYPES.take(places, mode="clip")
        whole = types < layouts.REAL
        misspelt = unreadable | (fractional & whole & (types != layouts.NAME))
        if (at := first_true(misspelt)) is not None:
            record, field = self._place(at)
            what = "a whole number" if whole[at] else "a number"
            self.note(_expected(what, self._fields(record)[field]), record, field)
        self._accept(values, types)


def _leaders(keys: Ints) -> Ints:
    """For each line, the last one up to it that begins with a letter."""
    return np.maximum.accumulate(np.arange(len(keys)) * _IS_LETTER[keys])


def _expected(what: str, field: str) -> str:
    return f"expected {what}, not `{field[:_SHOWN]}`"
