"""CSV, TSV and their kin."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.columns.convert import NULL_WORDS
from f0beam.pipelines.columns.names import fold
from f0beam.pipelines.formats.batch import Batch, Remarks
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import SPLIT_BYTES, Surprise, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought, Wanted
from f0beam.pipelines.formats.tables import headers
from f0beam.pipelines.formats.tables import layout as layouts
from f0beam.pipelines.formats.tables.layout import Layout
from f0beam.pipelines.formats.tables.ruled import FOOTER
from f0beam.pipelines.formats.tables.splitting import NONE, Gathered, Split, Splitter
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import ENCODING_ADVICE
from f0beam.pipelines.formats.text.scan import LARGE_BLOCK, SMALL_BLOCK, TextScan
from f0beam.pipelines.formats.text.tokenisers.lines import PADDING, QUOTE

_LOOK_BACK = 2 << 20
_ENGLISH_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)")
_DUMP_NULL = "\\N"
# Whether a column has a word without quotes, by file, column and word. Every split may ask.
_BARE: dict[tuple[File, int, str], bool] = {}
_MOST_REMEMBERED = 4096


@dataclass(frozen=True)
class _Records:
    """Names a row. One that could not be split may be several lines, up to its entry in `ends`."""

    block: Block
    ends: dict[int, int]

    def describe(self, position: int) -> tuple[int, str]:
        line, text = self.block.describe(position)
        if position in self.ends:
            return line, self.block.text(position, self.ends[position])
        return line, text


def _advice(names: list[str]) -> str:
    """What to try when a column is not among these."""
    if re.search("[\udc80-\udcff]", "".join(names)):
        return f"; {ENCODING_ADVICE}"
    if len(names) == 1 and " " in names[0]:
        return f" (--delimiter space cuts lines at their spaces; {headers.HEADLESS})"
    return f" ({headers.HEADLESS})"


class CsvScan(TextScan):
    """Cells are text. Unquoted ones are trimmed, and an empty one is null, as is `\\N`. `""` is a
    value, except in a file that quotes every cell."""

    block_size = 1 << 20
    large_block_size = LARGE_BLOCK
    from_spreadsheets = True

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        layout = self.layout(sought)
        if layout is None:
            self.empty = True
            return
        self.fields = [Field(name) for name in layout.names]
        self.advice = _advice(layout.names)
        if layout.warning:
            self.warn(layout.warning)
        self._delimiter = ord(layout.delimiter)
        self._quote = QUOTE if layout.quotes and self._delimiter != NONE else NONE
        self._aligned = layout.aligned
        self._has_header = self._delimiter != NONE and not dialect.no_header
        self._skip = layout.skip
        self._all_quoted = layout.all_quoted
        self._escape = dialect.escape
        if self._quote and not self._escape and any("\\" in "".join(row) for row in layout.below):
            self._escape = self._first_escape()

    def layout(self, sought: Sought) -> Layout | None:
        """None if the file holds no row."""
        return layouts.settled_layout(self.text, self.dialect, sought)

    def _splitter(self, places: Sequence[int] = ()) -> Splitter:
        return Splitter(
            self._delimiter, self._quote, self._escape, self.names, places, self._aligned
        )

    def _first_escape(self) -> str | None:
        """Backslashes, if the top of the file reads better with them."""
        for block in self.text.blocks(Span(0, None), SMALL_BLOCK):
            split = self._splitter().split(block.data, block.size, block.count)
            return "backslash" if split.backslashes else None
        return None

    def spans(self, projection: Projection, size: int) -> list[Span]:
        spans = super().spans(projection, size)
        if len(spans) > 1 and self._skip:  # the first span must hold the whole header
            blocks = self.text.blocks(Span(0, self.boundary(spans[1].start)), SMALL_BLOCK)
            if not any(block.line + block.count >= self._skip for block in blocks):
                return [Span(0, None)]
        return spans

    def boundary(self, offset: int) -> int:
        """The start of the row that holds the first line from this byte.

        A line may start inside a quoted cell. So the bytes before it are read both as starting
        outside quotes and inside, which soon come to the same. Only a cell longer than `_LOOK_BACK`
        can mislead that, and the span before then ends inside quotes, which is noticed.
        """
        end = self.text.line_start(offset)
        if not self._quote:
            return end
        for back in (1 << 15, _LOOK_BACK):
            first = max(end - back, self.text.skip)
            window = self.file.part(first, end - first).replace(b"\r", b" ")
            if first == self.text.skip:
                return end - self._open_row(window)[0] if b'"' in window else end
            window = window[window.find(b"\n") + 1 :]
            if b'"' not in window:
                continue
            outside, faults_outside = self._open_row(window)
            inside, faults_inside = self._open_row(b'"' + window)
            if outside == inside or back == _LOOK_BACK:
                return end - (outside if faults_outside <= faults_inside else inside)
        return end

    def _open_row(self, text: bytes) -> tuple[int, int]:
        """(the bytes of the row that is still open at the end, the faults before it)."""
        data = np.frombuffer(bytearray(text + bytes(PADDING)), np.uint8)
        split = self._splitter().split(data, len(text), text.count(b"\n"))
        faults = len(split.faults) if split.used else 1  # it is odd for no row to end at all
        return len(text) - split.used, faults

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        splitter = self._splitter([wanted.place for wanted in projection.columns])
        for block, split in self._splits(span, splitter, log, self.size_for(projection)):
            yield self._batch(block, split, splitter, projection, log)

    def _splits(
        self, span: Span, splitter: Splitter, log: Log, size: int
    ) -> Iterator[tuple[Block, Split]]:
        for block in self.blocks(span, log, size):
            if not span.start:
                self._blank_out_header(block)
            split = splitter.split(block.data, block.size, block.count)
            block.used = split.used
            unclosed = block.final and block.used < block.size
            if unclosed and span.end is not None:
                raise self._cut_inside_quotes()
            if split.backslashes and not self._escape:
                log.warn(
                    f"{self.file.name}: further down, backslashes escape its quotes; --escape "
                    "backslash reads all of it so"
                )
            yield block, split
            if unclosed:
                line, text = block.describe(block.used)
                raise Unreadable(
                    "a quote is never closed (--no-quotes reads it as text)", line, text
                )

    def _blank_out_header(self, block: Block) -> None:
        """Its lines stay, so that those below keep their numbers."""
        above = min(self._skip - block.line, block.count)
        if above > 0:
            header = block.data[: block.end_of(above - 1)]
            header[header != ord("\n")] = ord("\t" if self._delimiter == ord(" ") else " ")

    def _cut_inside_quotes(self) -> Surprise:
        size = 16 * self.file.size + 16
        message = (
            f"{self.file.name}: a quoted cell lies across a cut between two workers, or is never "
            f"closed: use --split-bytes {size}"
        )
        return Surprise(message, self.file.name, SPLIT_BYTES, str(size))

    def _batch(
        self, block: Block, split: Split, splitter: Splitter, projection: Projection, log: Log
    ) -> Batch:
        plain_words = (_DUMP_NULL, *NULL_WORDS, *filter(None, projection.null_words))
        header_words = self._header_words()
        words = tuple(dict.fromkeys((*plain_words, *header_words)))
        is_name = np.array([word in header_words for word in words])
        columns, remarks = {}, {}
        faults: Faults = {}
        named: set[int] = set()
        by_place = splitter.gather(split, words)
        for wanted in projection.columns:
            gathered = by_place[wanted.place]
            columns[wanted.name] = self._column(gathered)
            if len(gathered.rows):
                remarks[wanted.name] = self._remarks(
                    split, gathered, words, wanted, projection, log
                )
                named.update(gathered.rows[is_name[gathered.words]].tolist())
            if not block.ascii:
                faults |= _undecodable(columns[wanted.name])
        misfits = [f for f in split.faults.tolist() if not FOOTER.fullmatch(block.text(f[0], f[2]))]
        bad = {start: splitter.problem(found) for start, found, _ in misfits}
        origin = _Records(block, {start: end for start, _, end in misfits})
        batch = Batch(self.file, columns, split.starts, origin, bad, remarks).rejecting(faults)
        starts = split.starts[sorted(named)].tolist()
        repeated = [start for start in starts if self._repeats_header(block, start, log)]
        others = repeated + self._footers(block, split, log)
        return batch.where(~np.isin(batch.positions, others)) if others else batch

    def _footers(self, block: Block, split: Split, log: Log) -> list[int]:
        """Where there is one column, psql's footer has the form of a row."""
        if len(self.fields) != 1 or not self._has_header:
            return []
        starts = split.starts[block.data[split.starts] == ord("(")].tolist()
        footers = [at for at in starts if _ENGLISH_FOOTER.fullmatch(block.describe(at)[1])]
        if footers:
            text = block.describe(footers[0])[1]
            log.warn(f"{self.file.name}: {text} is taken for a footer (--no-header counts it)")
        return footers

    def _column(self, gathered: Gathered) -> pa.Array:
        valid = gathered.filled if self._all_quoted else gathered.valid
        valid[gathered.rows[(gathered.words == 0) & ~gathered.quoted]] = False  # the dump's null
        validity = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
        return pa.Array.from_buffers(pa.string(), len(valid), [validity, *gathered.buffers])

    def _remarks(
        self,
        split: Split,
        gathered: Gathered,
        words: tuple[str, ...],
        wanted: Wanted,
        projection: Projection,
        log: Log,
    ) -> Remarks:
        found = {words[place]: place for place in np.unique(gathered.words).tolist()}
        quoted: list[int] = []
        for word in found.keys() & set(projection.null_words):
            rows = gathered.rows[(gathered.words == found[word]) & gathered.quoted]
            if len(rows) and self._quotes_make_text(wanted, word, log):
                quoted += split.starts[rows].tolist()
        unnamed = found.keys() & set(NULL_WORDS) - set(projection.null_words)
        return Remarks(tuple(quoted), frozenset(unnamed))

    def _quotes_make_text(self, wanted: Wanted, word: str, log: Log) -> bool:
        """Whether a quoted cell is a value, though `--null` names its word. It is where the column
        has the word bare too; else the writer may just quote all text."""
        key = self.file, wanted.place, word
        bare = _BARE.get(key)
        if bare is None:
            if len(_BARE) >= _MOST_REMEMBERED:
                _BARE.clear()
            bare = _BARE[key] = self._has_bare(wanted.place, word)
        if bare:
            return True
        if word != "NA" or self._all_quoted:
            return False
        log.warn(
            f'{self.file.name}: a quoted "NA" in {wanted.name!r} is counted as a value, since R '
            f"writes a missing one without quotes; --where '{wanted.name}!=NA' leaves it out"
        )
        return True

    def _has_bare(self, place: int, word: str) -> bool:
        splitter = self._splitter([place])
        try:
            for _, split in self._splits(Span(0, None), splitter, Log(), self.block_size):
                if not splitter.gather(split, (word,))[place].quoted.all():
                    return True
        except Unreadable:
            pass  # the span that holds the fault will name it
        return False

    def _header_words(self) -> dict[str, None]:
        """The cells that a repeated header would have, as when files are joined end to end."""
        names = [name for name in self.names if name and self._has_header]
        marked = [f"\ufeff{quote}{name}{quote}" for name in names[:1] for quote in ("", '"')]
        return dict.fromkeys([*names, *marked])

    def _repeats_header(self, block: Block, start: int, log: Log) -> bool:
        line, text = block.describe(start)
        rows = layouts.split_lines([text.lstrip("\ufeff")], chr(self._delimiter), self.dialect)
        row = [cell for cell in rows[0][1] if cell or not self._aligned] if rows else []
        names, own = list(map(fold, row)), list(map(fold, self.names))
        if names != own and sorted(names) == sorted(own):
            problem = "this is a header, with the columns in another order: pass the files apart"
            raise Unreadable(problem, line, text)
        if names == own and len(own) == 1:
            log.warn(
                f"{self.file.name}: rows that repeat its header, {row[0]!r}, are left out "
                "(--no-header counts them)"
            )
        return names == own


def _undecodable(column: pa.Array) -> Faults:
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        cells = enumerate(column.view(pa.binary()).to_pylist())
        rows = [
            row for row, cell in cells if cell and cell.decode(errors="ignore").encode() != cell
        ]
        return dict.fromkeys(rows, f"the text is not UTF-8: {ENCODING_ADVICE}")
    return {}
