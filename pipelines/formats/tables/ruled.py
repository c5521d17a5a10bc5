"""Tables as psql and other database shells print them: a header, a rule of dashes, and rows."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns.convert import NULL_WORDS
from f0beam.pipelines.formats.batch import Batch, Remarks
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.text.decoding import ENCODING_ADVICE, Text
from f0beam.pipelines.formats.text.scan import TextScan

# psql's in any language, SQL Server's and MySQL's.
FOOTER = re.compile(r"\((\d+) [^\W\d]+(?: affected)?\)|(\d+) rows? in set\b.*")
_RULE = re.compile(r"(?=.*---)[-+|][-+|: ]*")
_DRAWN = str.maketrans("─┼├┤┌┬┐└┴┘", "-+++++++++")  # the lines of a rule, in Unicode
_SNIFFED_LINES = 30
_ROWS = 1 << 14


@dataclass(frozen=True)
class Ruling:
    """A header, which is line number `line`, and the rule below it."""

    line: int
    header: str
    rule: str

    @staticmethod
    def of(line: int, header: str, below: str) -> "Ruling | None":
        """None unless the second of these lines is a rule, and the first is not."""
        rule = _as_rule(below)
        return (
            Ruling(line, header, rule) if rule and header.strip() and not _as_rule(header) else None
        )

    @property
    def boxed(self) -> bool:
        return self.rule[0] in "+|"

    @property
    def barred(self) -> bool:
        """Whether bars part the columns, and not only blanks."""
        return "+" in self.rule or "|" in self.rule

    @functools.cached_property
    def padded(self) -> bool:
        """Whether each cell has a margin on both sides, as in psql."""
        wider = len(self.rule) > _width(self.header.rstrip()) or self.barred
        return wider and self.header.startswith((" ", "| ", "│ "))

    @functools.cached_property
    def cuts(self) -> list[int]:
        """Where the gaps between the columns are, in a terminal's cells."""
        gaps = re.finditer(r"[+|]" if self.barred else r" (?=-)", self.rule)
        return [gap.start() for gap in gaps]

    @functools.cached_property
    def widths(self) -> list[int]:
        return [len(dashes) for dashes in re.findall("-+", self.rule)]

    @functools.cached_property
    def names(self) -> list[str]:
        return [name.strip() for name in self.cells(self.header) or ()]

    def cells(self, line: str) -> list[str] | None:
        """With their padding; None if the line does not fit. A bar may be part of a value."""
        bar = "│" if "│" in self.header else "|"
        found: list[str] | None = line.split(bar)
        if not self.barred or line.count(bar) != len(self.cuts):
            found = _cut(line, self.cuts, bar if self.barred else " ")
        return found[1:-1] if found and self.boxed else found


def _as_rule(line: str) -> str | None:
    """In ASCII, if it is one."""
    if line[:1] not in "-+|─├┌└":
        return None
    rule = line.translate(_DRAWN).rstrip()
    return rule if _RULE.fullmatch(rule) else None


def find_ruling(text: Text) -> Ruling | None:
    """The first rule that has a header above it, below any title."""
    lines = itertools.islice(text.head(), _SNIFFED_LINES)
    for (number, header), (_, below) in itertools.pairwise(lines):
        ruling = Ruling.of(number, header, below)
        if ruling is not None and ruling.names:
            return ruling
    return None


def is_ruled(text: Text, sought: Sought) -> bool:
    """A title may be underlined too, and a cell of CSV may hold a whole table. So the header must
    be the first line to name a column that is sought; or else be at the top, in psql's form."""
    ruling = find_ruling(text)
    if ruling is None:
        return False
    above = itertools.islice(text.head(), ruling.line - 1)
    if any(sought.found_in(re.split(r'[,;|\t"]', line)) for _, line in above):
        return False
    at_top = ruling.line <= 1 + ruling.boxed
    return bool(sought.found_in(ruling.names)) or (at_top and (ruling.barred or ruling.padded))


@dataclass(frozen=True)
class _Row:
    line: int
    text: str
    cells: list[str] | None


@dataclass(frozen=True)
class _Rows:
    rows: list[_Row]

    def describe(self, position: int) -> tuple[int, str]:
        row = self.rows[position]
        return row.line, row.text.encode(errors="surrogateescape").decode(errors="backslashreplace")


class RuledScan(TextScan):
    """Cells are text, trimmed, and an empty one is null. A footer's count of rows must be right.
    One worker reads the file, since a value may run over several lines."""

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        ruling = find_ruling(self.text)
        self.empty = not self.text.opening
        if self.empty:
            return
        if ruling is None:
            raise self.fail("no rule of dashes lies below a header; --format csv reads bars alone")
        self._ruling = ruling
        self.fields = [Field(name) for name in ruling.names]

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return [Span(0, None)]

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        rows = self._rows()
        while some := list(itertools.islice(rows, _ROWS)):
            log.first, log.lines = some[0].line, some[-1].line
            yield self._batch(some, projection)

    def _batch(self, rows: list[_Row], projection: Projection) -> Batch:
        faults = {n: "it does not fit the rule" for n, row in enumerate(rows) if row.cells is None}
        columns, remarks = {}, {}
        for wanted in projection.columns:
            texts = [row.cells[wanted.place] if row.cells else "" for row in rows]
            for number, text in enumerate(texts):
                if not text.isascii() and re.search("[\udc80-\udcff]", text):
                    faults[number] = f"the text is not UTF-8: {ENCODING_ADVICE}"
                    texts[number] = ""
            columns[wanted.name] = pa.array([text or None for text in texts], pa.string())
            words = set(NULL_WORDS).intersection(texts) - set(projection.null_words)
            remarks[wanted.name] = Remarks(null_words=frozenset(words))
        batch = Batch(self.file, columns, np.arange(len(rows)), _Rows(rows), remarks=remarks)
        return batch.rejecting(faults)

    def _rows(self) -> Iterator[_Row]:
        """Of each table in turn. Between a footer and the next rule there is only talk."""
        ruling: Ruling | None = None
        count = blanks = 0
        lines = itertools.pairwise(itertools.chain(self.text.head(), [(0, "")]))
        for (number, line), (_, below) in lines:
            found = Ruling.of(number, line, below) if number >= self._ruling.line else None
            # Inside a table, as at the foot of its box, a rule may follow a row too.
            if found and found.names == self.names:
                ruling, count, blanks = found, 0, 0
            elif found and found.names and (ruling is None or found.rule != ruling.rule):
                raise Unreadable("a table with other columns starts here", number, line)
            elif ruling is None or _as_rule(line) == ruling.rule:
                continue
            elif not line.strip():
                blanks += 1  # in a table of one column, a null
            elif footer := FOOTER.fullmatch(line.rstrip()):
                if not count <= int(footer[1] or footer[2]) <= count + blanks:
                    raise Unreadable(f"the table above has {count:,} rows", number, line)
                ruling = None
            else:
                count += 1
                yield _row(ruling, number, line, (text for (_, text), _ in lines))


def _row(ruling: Ruling, number: int, line: str, following: Iterator[str]) -> _Row:
    """psql ends a line of a value with a plus, in the margin, where the value goes on."""
    widths = ruling.widths
    values, text = [""] * len(widths), line
    while (cells := ruling.cells(line)) and len(cells) == len(widths):
        goes_on = False
        for place, cell in enumerate(cells):
            if ruling.padded and cell.endswith(("+", "↵")) and _width(cell) == widths[place]:
                values[place] += cell[1:-1].rstrip() + "\n"
                goes_on = True
            else:
                values[place] += cell.removeprefix(" ")
        if not goes_on:
            return _Row(number, text, [value.strip() for value in values])
        line = next(following, "")
    return _Row(number, text, None)


def _width(text: str) -> int:
    """In a terminal's cells."""
    if text.isascii():
        return len(text)
    marks = sum(unicodedata.category(letter) in ("Mn", "Me", "Cf") for letter in text)
    return len(text) - marks + sum(unicodedata.east_asian_width(c) in "WF" for c in text)


def _cut(line: str, cuts: list[int], gap: str) -> list[str] | None:
    """None unless each of the cuts has the character `gap`. A line may leave blanks off its end."""
    starts = itertools.accumulate(map(_width, line), initial=0)
    by_column = {column: index for index, column in enumerate(starts)}
    cells, start = [], 0
    for cut in cuts:
        index = len(line) if cut >= _width(line) else by_column.get(cut)
        if index is None or line[index : index + 1].ljust(1) != gap:
            return None
        cells.append(line[start:index])
        start = index + 1
    return [*cells, line[start:]]
