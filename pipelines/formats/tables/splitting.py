"""Cuts blocks of delimited text into rows and cells."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.formats.text.tokenisers import cells
from f0beam.pipelines.formats.text.tokenisers.lines import PADDING, QUOTE

NONE = 0  # as a delimiter or a quote: no text holds a NUL
_ESCAPED = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"', re.DOTALL)


@dataclass(frozen=True)
class Split:
    """Where the cells of `data` lie, as `tokenisers.cells.split_rows` gives them. The rows take
    up its first `used` bytes."""

    data: np.ndarray
    spans: np.ndarray
    faults: np.ndarray
    used: int
    backslashes: bool = False  # whether `data` is a copy, with escapes of that kind rewritten

    @property
    def starts(self) -> np.ndarray:
        return self.spans[:, 0]


@dataclass(frozen=True)
class Gathered:
    """One column of a split, in Arrow's layout. `rows` are those whose cell is one of the words
    that were watched for, `words` says which, and `quoted` whether it stood in quotes."""

    buffers: list[pa.Buffer]
    valid: np.ndarray
    rows: np.ndarray
    words: np.ndarray
    quoted: np.ndarray

    @property
    def filled(self) -> np.ndarray:
        offsets = np.frombuffer(self.buffers[0], np.int32)
        return offsets[1:] > offsets[:-1]


class Splitter:
    """Finds the cells at `places`, in rows that have the columns `names`. In `aligned` rows, a
    run of spaces is one delimiter."""

    def __init__(
        self,
        delimiter: int,
        quote: int,
        escape: str | None,
        names: Sequence[str],
        places: Sequence[int] = (),
        aligned: bool = False,
    ) -> None:
        self._delimiter, self._quote, self._escape = delimiter, quote, escape
        self._aligned = aligned
        self._chosen = sorted(set(places))
        self._slots = np.full(len(names) + 1, 1 + 2 * len(self._chosen))
        self._slots[self._chosen] = 1 + 2 * np.arange(len(self._chosen))
        named = [place for place, name in enumerate(names) if name]
        self._least = max([0, *named, *self._chosen]) + 1

    def split(self, data: np.ndarray, size: int, lines: int) -> Split:
        """By the usual rules, or with backslash escapes where those leave fewer faults."""
        if self._quote and self._escape == "backslash":
            return self._tokenise(_without_escapes(data, size), size, lines, backslashes=True)
        usual = self._tokenise(data, size, lines)
        clean = not len(usual.faults) and usual.used == size
        if clean or not self._quote or self._escape or b'\\"' not in data[:size].tobytes():
            return usual
        other = self._tokenise(_without_escapes(data, size), size, lines, backslashes=True)
        better = (len(other.faults), -other.used) < (len(usual.faults), -usual.used)
        return other if better else usual

    def _tokenise(
        self, data: np.ndarray, size: int, lines: int, backslashes: bool = False
    ) -> Split:
        if self._aligned:
            data = data[: size + PADDING].copy()
            cells.squeeze_spaces(data, size, self._quote)
        spans = np.empty((lines + 1, self._slots[-1] + 2), np.int64)
        faults = np.empty((lines, 3), np.int64)
        ends = np.empty(cells.STRETCH + len(self._slots) + 80, np.int32)
        layout = self._delimiter, self._quote, self._slots
        # Rows that each end at a line's end, and are as many as the lines, are the lines.
        if cells.split_plain_rows(data, size, *layout, spans, ends) == lines:
            return Split(data, spans[:lines], faults[:0], size, backslashes)
        rules = self._delimiter, self._quote, self._least, self._slots
        rows, wrong, used = cells.split_rows(data, size, *rules, spans, faults)
        return Split(data, spans[:rows], faults[:wrong], used, backslashes)

    def problem(self, found: int) -> str:
        """What is wrong with a row, from the second number of its fault."""
        if found == cells.STRAY_QUOTE:
            return "text follows a closing quote (--no-quotes reads quotes as text)"
        shown = chr(self._delimiter)
        return f"the row has {found} cells, not {len(self._slots) - 1} (--delimiter is {shown!r})"

    def gather(self, split: Split, words: tuple[str, ...]) -> dict[int, Gathered]:
        """Each column by its place, trimmed and unquoted. A cell is `valid` if it is `filled` or
        quoted."""
        width, count = len(self._chosen), len(split.spans)
        texts = np.empty(split.used + width * PADDING, np.uint8)
        starts = np.empty(width, np.int64)
        offsets = np.empty((width, count + 1), np.int32)
        offsets[:, 0] = 0
        valid = np.empty((width, count), np.uint8)
        alike, alike_counts = np.empty((width, count), np.int64), np.zeros(width, np.int64)
        watched, table = _watched(words)
        outputs = texts, starts, offsets, valid, alike, alike_counts
        cells.gather(split.data, split.spans, self._quote, table, *outputs)
        found = {}
        for column, place in enumerate(self._chosen):
            text = texts[starts[column] :][: offsets[column, -1] + PADDING]
            buffers = [pa.py_buffer(offsets[column]), pa.py_buffer(text)]
            rows, which = _among(watched, buffers, count, alike[column, : alike_counts[column]])
            quoted = self._quoted(split, split.spans[rows, self._slots[place]])
            found[place] = Gathered(buffers, valid[column].view(bool), rows, which, quoted)
        return found

    def _quoted(self, split: Split, firsts: np.ndarray) -> np.ndarray:
        """Whether each of the cells that start here, none of which is blank, opens with a quote."""
        if not len(firsts):
            return np.zeros(0, bool)
        while True:
            opening = split.data[firsts]
            blank = (opening == ord(" ")) | (opening == ord("\t"))
            if not blank.any():
                return np.asarray((opening == QUOTE) & (self._quote == QUOTE))
            firsts = firsts + blank


def _among(
    words: pa.Array, buffers: list[pa.Buffer], count: int, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of these rows of a column whose cell is one of the words, and which one each is."""
    if not len(rows):
        return rows, rows
    candidates = pa.Array.from_buffers(pa.binary(), count, [None, *buffers]).take(rows)
    which = pc.index_in(candidates, words).fill_null(-1).to_numpy()
    return rows[which >= 0], which[which >= 0]


@functools.lru_cache(maxsize=8)
def _watched(words: tuple[str, ...]) -> tuple[pa.Array, np.ndarray]:
    """The words, and the table by which the tokeniser finds the cells that are like one."""
    encoded = [word.encode(errors="surrogateescape") for word in words]
    table = np.zeros(1 << 16, np.uint8)
    for word in encoded:
        table[cells.likeness(len(word), word[0], word[-1])] = 1
    return pa.array(encoded, pa.binary()), table


def _without_escapes(data: np.ndarray, size: int) -> np.ndarray:
    """A copy with each quoted cell in the usual form, and blanks after it to keep its length."""

    def rewritten(cell: re.Match[bytes]) -> bytes:
        if b"\\" not in cell[0]:
            return cell[0]
        inner = re.sub(rb'\\(["\\])', lambda m: b'""' if m[1] == b'"' else b"\\", cell[0][1:-1])
        return (b'"' + inner + b'"').ljust(len(cell[0]))

    return np.frombuffer(
        bytearray(_ESCAPED.sub(rewritten, data[:size].tobytes()) + bytes(PADDING)), np.uint8
    )
