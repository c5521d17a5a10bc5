"""CSV, TSV and their kin; and plain lines, which are the same with no delimiter."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from f0beam.pipelines.readers.base import Faults, NeedsCare, ReadOptions, Span, Unreadable, matches
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.scanners import cells
from f0beam.pipelines.readers.scanners.lines import PADDING, QUOTE
from f0beam.pipelines.readers.tables import TABLE_FLAGS, Chunk, TableReader
from f0beam.pipelines.readers.text import ENCODING_ADVICE, Block
from f0beam.pipelines.readers.textual import TextReader

_NONE = 0  # as a delimiter or a quote: no text holds a NUL
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}
_SNIFFED_LINES, _TITLE_ROWS = 200, 30


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    skip: int  # lines above the first row
    all_quoted: bool = False  # then a null can only have been written as ""


class _Split(NamedTuple):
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
    """Cells are text. Unquoted ones are trimmed, and an empty one is null. `""` is a value, except
    in a file that quotes every cell."""

    flags = TABLE_FLAGS | {"delimiter", "no_header", "no_quotes"}
    block_size = 1 << 20

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        self._quote = _NONE if options.no_quotes else QUOTE
        layout = self._layout()
        self.empty = layout is None
        if layout is None:
            return
        self._delimiter, self._skip = ord(layout.delimiter), layout.skip
        self._all_quoted = layout.all_quoted
        hint = " (for a file without a header, use --no-header and columns 1, 2, …)"
        self.choose(
            layout.names,
            f"; {ENCODING_ADVICE}" if re.search("[\udc80-\udcff]", "".join(layout.names)) else hint,
        )
        places = sorted(set(self.chosen.values()))
        self._slots = np.full(len(layout.names) + 1, 1 + 2 * len(places))
        self._slots[places] = 1 + 2 * np.arange(len(places))
        named = [place for place, name in enumerate(layout.names) if name]
        self._least = max(named + places) + 1
        self.inspect()

    def _layout(self) -> Layout | None:
        """The header is the first row that has the columns asked for, and as many cells as the
        rows below it; the delimiter is the one for which that holds best."""
        head = itertools.dropwhile(lambda line: not line[1].strip(), self.text.head())
        numbered = list(itertools.islice(head, _SNIFFED_LINES))
        if not numbered:
            return None
        skip, lines = numbered[0][0] - 1, [f"{text}\n" for _, text in numbered]
        given = self.options.delimiter and _NAMED.get(
            self.options.delimiter, self.options.delimiter
        )
        if declared := re.fullmatch(r'"?sep=(.)"?[ \t,;|]*\n', lines[0], re.IGNORECASE):
            given, skip, lines = given or declared[1], skip + 1, lines[1:]
        if given and (len(given) != 1 or not given.isascii() or given in '"\r\n'):
            raise self.fail(f"a delimiter is one ASCII character, or 'tab'; not {given!r}")
        usual = "\t,;|" if re.search(r"\.(tsv|tab)\b", self.file.name.lower()) else ",;\t|"
        candidates = [c for delimiter in given or usual for c in self._candidates(lines, delimiter)]
        if not candidates:
            return None
        layout = max(candidates, key=lambda candidate: candidate[0])[1]
        quoted = f'"[^"]*"(?:{re.escape(layout.delimiter)}?"[^"]*")*'
        rows = [line.strip() for line in lines[max(layout.skip - 1, 0) :] if line.strip()]
        all_quoted = all(re.fullmatch(quoted, row) for row in rows if row.count('"') % 2 == 0)
        return layout._replace(skip=skip + layout.skip, all_quoted=all_quoted and bool(self._quote))

    def _candidates(
        self, lines: list[str], delimiter: str
    ) -> Iterator[tuple[tuple[int, ...], Layout]]:
        quoting: Any = csv.QUOTE_MINIMAL if self._quote else csv.QUOTE_NONE
        # A long cell does not matter to the layout, but it would stop Python's reader.
        short = (
            re.sub(f'[^"{re.escape(delimiter)}]{{500}}\\w+', lambda m: m[0][:500], line)
            for line in lines
        )
        reader = csv.reader(
            short, delimiter=delimiter, quoting=quoting, skipinitialspace=delimiter != " "
        )
        rows: list[tuple[int, list[str]]] = []
        try:
            rows += (
                (reader.line_num, [c.strip() for c in row])
                for row in reader
                if "".join(row).strip()
            )
        except csv.Error:
            rows = rows or [(1, lines[0].rstrip("\n").split(delimiter))]
        widths = collections.Counter(len(row) for _, row in rows)
        for place, (line, row) in enumerate(rows[: 1 if self.options.no_header else _TITLE_ROWS]):
            names = [str(n + 1) for n in range(len(row))] if self.options.no_header else row
            found = sum(bool(matches(name, names)) for name in self.asked())
            regular = 2 * widths[len(row)] > len(rows) - place
            widths[len(row)] -= 1
            titled = len(row) > 1 and sum(map(bool, row)) == 1 and not found
            score = found, regular and not titled, len(row) > 1, -place, len(row)
            yield score, Layout(delimiter, names, 0 if self.options.no_header else line)

    def spans(self, searches: int) -> list[Span]:
        spans = [] if self.empty else super().spans(searches)
        if len(spans) > 1 and self._skip:  # the first span must hold the whole header
            blocks = self.text.blocks(Span(0, self.boundary(spans[1].start)), 1 << 16)
            if not any(block.line + block.count >= self._skip for block in blocks):
                return [Span(0, None)]
        return spans

    def _split(self, data: np.ndarray, size: int, lines: int) -> _Split:
        spans = np.empty((lines + 1, self._slots[-1] + 2), np.int64)
        faults = np.empty((lines, 3), np.int64)
        if size > 1 << 18:  # a small file is not worth compiling a second kernel
            ends = np.empty(cells.STRETCH + len(self._slots) + 80, np.int32)
            # Rows that each end at a line's end, and are as many as the lines, are the lines.
            if (
                cells.split_plain_rows(
                    data, size, self._delimiter, self._quote, self._slots, spans, ends
                )
                == lines
            ):
                return _Split(spans[:lines], faults[:0], size)
        layout = self._delimiter, self._quote, self._least, self._slots
        rows, wrong, used = cells.split_rows(data, size, *layout, spans, faults)
        return _Split(spans[:rows], faults[:wrong], used)

    def boundary(self, offset: int) -> int:
        """A line may start inside a quoted cell, so take the first from which rows parse well.

        It is a guess, but a checked one: the span before it must end outside quotes.
        """
        start = self.text.line_start(offset)
        with self.file.reading(), self.file.open() as stream:
            stream.seek(start)
            window = stream.read(1 << 15)
        window, skipped = window[: window.rfind(b"\n") + 1], 0
        for _ in range(100 if self._quote and b'"' in window else 0):
            rest = window[skipped:].replace(b"\r", b" ")
            data = np.frombuffer(bytearray(rest + bytes(PADDING)), np.uint8)
            split = self._split(data, len(rest), rest.count(b"\n"))
            if len(split.spans) and not len(split.faults):
                return start + skipped
            skipped += rest.find(b"\n") + 1
        return start

    def first_chunks(self) -> Iterator[Chunk]:
        try:
            yield from self._chunks(Span(0, None), self.text.blocks(Span(0, None), 1 << 16))
        except Unreadable as error:
            raise self.fail(error.message, error.line) from None

    def chunks(self, span: Span) -> Iterator[Chunk]:
        return self._chunks(span, self.blocks(span))

    def _chunks(self, span: Span, blocks: Iterator[Block]) -> Iterator[Chunk]:
        for block in blocks:
            above = 0 if span.start else min(self._skip - block.line, block.count)
            if above > 0:  # blank out the header, and keep the lines
                header = block.data[: block.ends[above - 1]]
                header[header != 10] = 32 if self._delimiter != 32 else 9
            spans, wrong, block.used = self._split(block.data, block.size, block.count)
            if block.final and block.used < block.size and span.end is not None:
                raise NeedsCare
            faults = {start: self._fault(found) for start, found, _ in wrong.tolist()}
            columns = {name: self._column(block, spans, name, faults) for name in self.chosen}
            if unsound := list(faults.keys() - set(wrong[:, 0].tolist())):
                keep = ~np.isin(spans[:, 0], unsound)
                columns, spans = {name: c.filter(keep) for name, c in columns.items()}, spans[keep]
            yield Chunk(columns, spans[:, 0], _Records(block, dict(wrong[:, ::2].tolist())), faults)
            if block.final and block.used < block.size:
                line, text = block.describe(block.used)
                raise Unreadable(
                    line, "a quote is never closed (--no-quotes reads it as text)", text
                )

    def _fault(self, found: int) -> str:
        if found == cells.STRAY_QUOTE:
            return "text follows a closing quote (--no-quotes reads quotes as text)"
        shown = chr(self._delimiter)
        return f"the row has {found} cells, not {len(self._slots) - 1} (--delimiter is {shown!r})"

    def _column(self, block: Block, spans: np.ndarray, name: str, faults: Faults) -> pa.Array:
        text, offsets = np.empty(block.size + PADDING, np.uint8), np.empty(len(spans) + 1, np.int32)
        valid, slot = np.empty(len(spans), np.uint8), self._slots[self.chosen[name]]
        nulls = cells.gather(block.data, spans, slot, self._quote, text, offsets, valid)
        if self._all_quoted:
            valid[:] = offsets[1:] > offsets[:-1]
            nulls = len(valid) - int(valid.sum())
        validity = pa.py_buffer(np.packbits(valid, bitorder="little")) if nulls else None
        buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(text)]
        column = pa.Array.from_buffers(pa.string(), len(spans), buffers, nulls)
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


class LinesReader(CsvReader):
    """Each line that is not blank is a value, trimmed."""

    flags = frozenset({"type"})

    def _layout(self) -> Layout:
        self.offer_keys()
        self._quote = _NONE
        return Layout(chr(_NONE), ["line"], 0)
