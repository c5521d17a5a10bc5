"""CSV, TSV and their kin."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns.convert import NULL_WORDS
from f0beam.pipelines.columns.names import fold, matches
from f0beam.pipelines.formats.faults import Faults, Log, Surprise, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.table import TABLE_FLAGS, Chunk, TableReader
from f0beam.pipelines.formats.tables import layout as layouts
from f0beam.pipelines.formats.tables.layout import Layout
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import ENCODING_ADVICE
from f0beam.pipelines.formats.text.reader import TextReader
from f0beam.pipelines.formats.text.tokenisers import cells
from f0beam.pipelines.formats.text.tokenisers.lines import PADDING, QUOTE
from f0beam.sketches.errors import F0Error

NONE = 0  # as a delimiter or a quote: no text holds a NUL
_LOOK_BACK = 2 << 20
_DUMP_NULL = "\\N"
_ESCAPED = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"', re.DOTALL)
_HEADLESS = "for a file without a header, use --no-header and columns 1, 2, …"


class _Split(NamedTuple):
    """The cells of `data`, which is the block's own unless escapes were rewritten."""

    data: np.ndarray
    spans: np.ndarray
    faults: np.ndarray
    used: int


class _Records(NamedTuple):
    """Names a row, which may be several lines."""

    block: Block
    ends: dict[int, int]

    def describe(self, position: int) -> tuple[int, str]:
        line, text = self.block.describe(position)
        return line, self.block.text(
            position, self.ends[position]
        ) if position in self.ends else text


class CsvReader(TextReader, TableReader):
    """Cells are text. Unquoted ones are trimmed, and an empty one is null, as is `\\N`. `""` is a
    value, except in a file that quotes every cell."""

    flags = TABLE_FLAGS | {"delimiter", "header", "no_header", "no_quotes", "escape"}
    block_size = 1 << 20

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.quote = NONE if options.no_quotes else QUOTE
        layout = self.layout()
        self.empty = layout is None
        if layout is None:
            return
        self._delimiter, self._skip = ord(layout.delimiter), layout.skip
        self._all_quoted, self._escape = layout.all_quoted, options.escape
        undecoded = re.search("[\udc80-\udcff]", "".join(layout.names))
        self.choose(layout.names, f"; {ENCODING_ADVICE}" if undecoded else f" ({_HEADLESS})")
        places = sorted(set(self.chosen.values()))
        self._slots = np.full(len(layout.names) + 1, 1 + 2 * len(places))
        self._slots[places] = 1 + 2 * np.arange(len(places))
        named = [place for place, name in enumerate(layout.names) if name]
        self._least = max([0, *named, *places]) + 1
        self._has_header = self.quote != NONE or self._delimiter != NONE
        self._has_header &= not options.no_header
        if self.quote and not self._escape and any("\\" in "".join(row) for row in layout.below):
            self._escape = self._first_escape()
        self.inspect()

    def layout(self) -> Layout | None:
        options, first = self.options, self.options.shared.columns
        try:
            layout = layouts.find_layout(self.text, options, self.asked)
        except F0Error as error:
            raise (
                error if str(error).startswith(self.file.name) else self.fail(str(error))
            ) from None
        if layout is None or options.no_header or options.header:
            return layout
        asked, known = self.asked(layout.names), set(map(fold, first))
        if first and not known & set(map(fold, layout.names)) and (asked or len(first) == 1):
            rows = layouts.find_layout(self.text, options.with_flag("no_header", ""), self.asked)
            alike = (
                rows
                and len(rows.names) == len(first)
                and (asked or layouts.looks_like_data(layout, asked))
            )
            if not alike or rows is None:
                if asked:
                    self.names, self.hint = layout.names, f" ({_HEADLESS})"
                    raise self.lacks(asked[0])
                return layout
            self.warn(
                "it has no header, so it is read with that of the first file (--header says that "
                "it has one)"
            )
            return rows._replace(names=list(first))
        if layouts.looks_like_data(layout, asked) and all(
            matches(name, layout.names) for name in asked
        ):
            doubt = (
                f"line {layout.skip} looks like data, not like a header: {_HEADLESS}; if it is "
                "one, say --header"
            )
            if not layouts.is_numbered(layout.names) or layout.names == ["1"]:
                raise self.fail(doubt)
            self.warn(doubt)
        return layout

    def _first_escape(self) -> str | None:
        """Backslashes, if the top of the file reads better with them."""
        for block in self.text.blocks(Span(0, None), 1 << 16):
            return (
                "backslash"
                if self._split(block.data, block.size, block.count).data is not block.data
                else None
            )
        return None

    def spans(self) -> list[Span]:
        spans = super().spans()
        if len(spans) > 1 and self._skip:  # the first span must hold the whole header
            blocks = self.text.blocks(Span(0, self.boundary(spans[1].start)), 1 << 16)
            if not any(block.line + block.count >= self._skip for block in blocks):
                return [Span(0, None)]
        return spans

    def _split(self, data: np.ndarray, size: int, lines: int) -> _Split:
        """By the usual rules, or with backslash escapes where those leave fewer faults."""
        if self._escape == "backslash" and self.quote:
            return self._tokenise(_without_escapes(data, size), size, lines)
        split = self._tokenise(data, size, lines)
        if (
            (len(split.faults) or split.used < size)
            and self.quote
            and not self._escape
            and b'\\"' in data[:size].tobytes()
        ):
            other = self._tokenise(_without_escapes(data, size), size, lines)
            if (len(other.faults), -other.used) < (len(split.faults), -split.used):
                return other
        return split

    def _tokenise(self, data: np.ndarray, size: int, lines: int) -> _Split:
        spans, faults = (
            np.empty((lines + 1, self._slots[-1] + 2), np.int64),
            np.empty((lines, 3), np.int64),
        )
        if size > 1 << 18:  # a small file is not worth compiling a second kernel
            ends = np.empty(cells.STRETCH + len(self._slots) + 80, np.int32)
            layout = self._delimiter, self.quote, self._slots
            # Rows that each end at a line's end, and are as many as the lines, are the lines.
            if cells.split_plain_rows(data, size, *layout, spans, ends) == lines:
                return _Split(data, spans[:lines], faults[:0], size)
        rules = self._delimiter, self.quote, self._least, self._slots
        rows, wrong, used = cells.split_rows(data, size, *rules, spans, faults)
        return _Split(data, spans[:rows], faults[:wrong], used)

    def boundary(self, offset: int) -> int:
        """The start of the row that holds the first line from this byte.

        A line may start inside a quoted cell. So the bytes before it are read both as starting
        outside quotes and inside, which soon come to the same. Only a cell longer than `_LOOK_BACK`
        can mislead that, and the span before then ends inside quotes, which is noticed.
        """
        end = self.text.line_start(offset)
        for back in (1 << 15, _LOOK_BACK) if self.quote else ():
            first = max(end - back, self.text.skip)
            window = self.file.part(first, end - first).replace(b"\r", b" ")
            whole = first == self.text.skip
            window = window if whole else window[window.find(b"\n") + 1 :]
            if b'"' not in window:
                continue
            outside, inside = (self._open_row(opening + window) for opening in (b"", b'"'))
            if whole or outside[0] == inside[0] or back == _LOOK_BACK:
                return end - (outside if whole or outside[1] <= inside[1] else inside)[0]
        return end

    def _open_row(self, text: bytes) -> tuple[int, int]:
        """(the bytes of the row that is still open at the end, the faults before it)."""
        data = np.frombuffer(bytearray(text + bytes(PADDING)), np.uint8)
        split = self._split(data, len(text), text.count(b"\n"))
        return len(text) - split.used, len(split.faults) + (split.used == 0)

    def first_chunks(self) -> Iterator[Chunk]:
        return self.chunks(Span(0, None), Log(), 1 << 16)

    def chunks(self, span: Span, log: Log, size: int | None = None) -> Iterator[Chunk]:
        for block in self.blocks(span, log, size):
            above = 0 if span.start else min(self._skip - block.line, block.count)
            if above > 0:  # blank out the header, and keep the lines
                header = block.data[: block.ends[above - 1]]
                header[header != 10] = 32 if self._delimiter != 32 else 9
            split = self._split(block.data, block.size, block.count)
            block.used = split.used
            if block.final and block.used < block.size and span.end is not None:
                found = "a quoted cell lies across a cut between two workers, or is never closed"
                raise Surprise.of(self.file.name, found, "split_bytes", 16 * self.file.size + 16)
            if split.data is not block.data and not self._escape:
                log.warn(
                    f"{self.file.name}: further down, backslashes escape its quotes; --escape "
                    "backslash reads all of it so"
                )
            yield self._chunk(block, split, log)
            if block.final and block.used < block.size:
                line, text = block.describe(block.used)
                raise Unreadable(
                    line, "a quote is never closed (--no-quotes reads it as text)", text
                )

    def _chunk(self, block: Block, split: _Split, log: Log) -> Chunk:
        starts, wrong = split.spans[:, 0], split.faults
        faults = {start: self._fault(found) for start, found, _ in wrong.tolist()}
        headers: set[int] = set()
        found = {
            name: self._column(block, split, name, faults, headers, log) for name in self.chosen
        }
        for start in sorted(headers):
            line, text = block.describe(start)
            row = layouts.split_lines([text.lstrip("\ufeff")], chr(self._delimiter), self.options)[
                0
            ][1]
            names, own = list(map(fold, row)), list(map(fold, self.names))
            if names != own and sorted(names) == sorted(own):
                raise Unreadable(
                    line,
                    "this is a header, with the columns in another order: pass the files apart",
                    text,
                )
            if names != own:
                headers.remove(start)
            elif len(own) == 1:
                log.warn(
                    f"{self.file.name}: rows that repeat its header, {row[0]!r}, are left out "
                    "(--no-header counts them)"
                )
        if unsound := list(headers | faults.keys() - set(wrong[:, 0].tolist())):
            keep = ~np.isin(starts, unsound)
            found, starts = (
                {name: column.filter(pa.array(keep)) for name, column in found.items()},
                starts[keep],
            )
        return Chunk(found, starts, _Records(block, dict(wrong[:, ::2].tolist())), faults)

    def _fault(self, found: int) -> str:
        if found == cells.STRAY_QUOTE:
            return "text follows a closing quote (--no-quotes reads quotes as text)"
        shown = chr(self._delimiter)
        return f"the row has {found} cells, not {len(self._slots) - 1} (--delimiter is {shown!r})"

    def _column(
        self, block: Block, split: _Split, name: str, faults: Faults, headers: set[int], log: Log
    ) -> pa.Array:
        """Adds to `headers` the starts of the rows whose cell is the name of a column."""
        spans, slot = split.spans, self._slots[self.chosen[name]]
        text, offsets = np.empty(block.size + PADDING, np.uint8), np.empty(len(spans) + 1, np.int32)
        valid, odd = np.empty(len(spans), np.uint8), np.empty(len(spans), np.int64)
        words = self._words
        nulls, count = cells.gather(
            split.data, spans, slot, self.quote, words.table, text, offsets, valid, odd
        )
        if self._all_quoted:
            valid[:] = offsets[1:] > offsets[:-1]
        buffers = [pa.py_buffer(offsets), pa.py_buffer(text)]
        if count:
            rows = odd[:count]
            data = pa.Array.from_buffers(pa.binary(), len(spans), [None, *buffers]).take(rows)
            which = pc.index_in(data, words.texts).fill_null(-1).to_numpy()
            dumped = rows[(which == 0) & (split.data[spans[rows, slot]] != QUOTE)]
            valid[dumped], nulls = 0, nulls + len(dumped)
            headers.update(
                spans[rows[which > len(NULL_WORDS)], 0].tolist() if self._has_header else ()
            )
            for word in (
                NULL_WORDS[w - 1] for w in np.unique(which).tolist() if 0 < w <= len(NULL_WORDS)
            ):
                if (
                    name in self.counted
                    and word not in self.options.null
                    and self.types.get(name, "text") == "text"
                ):
                    log.warn(
                        f"{self.file.name}: {word} in {name!r} is counted as a value; --null "
                        f"'{word}' skips it"
                    )
        validity = (
            pa.py_buffer(np.packbits(valid, bitorder="little"))
            if nulls or self._all_quoted
            else None
        )
        column = pa.Array.from_buffers(pa.string(), len(spans), [validity, *buffers])
        if not block.ascii:
            try:
                column.validate(full=True)
            except pa.ArrowInvalid:
                for start, cell in zip(
                    spans[:, 0].tolist(), column.view(pa.binary()).to_pylist(), strict=True
                ):
                    if cell and cell.decode(errors="ignore").encode() != cell:
                        faults[start] = f"the text is not UTF-8: {ENCODING_ADVICE}"
        return column

    @property
    def _words(self) -> "_Words":
        names = [name for name in self.names if name and self._has_header]
        marked = [f"\ufeff{quote}{name}{quote}" for name in names[:1] for quote in ("", '"')]
        return _words((_DUMP_NULL, *NULL_WORDS, *names, *marked))


class _Words(NamedTuple):
    """Cells that need a second look, and the table by which the tokeniser finds their likes."""

    texts: pa.Array
    table: np.ndarray


@functools.lru_cache(maxsize=8)
def _words(words: tuple[str, ...]) -> _Words:
    encoded, table = (
        [word.encode(errors="surrogateescape") for word in words],
        np.zeros(1 << 16, np.uint8),
    )
    for word in encoded:
        table[cells.likeness(len(word), word[0], word[-1])] = 1
    return _Words(pa.array(encoded, pa.binary()), table)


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
