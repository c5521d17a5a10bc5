"""The W3C extended log format, of IIS and CloudFront; and Zeek's, which is like it."""

import functools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns.cells import Faults, matching
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.fields import Fields, lines_of
from f0beam.pipelines.formats.text.scan import TextScan

FIELDS = re.compile(r"#(?:Fields:|fields\t)(.*)")
# A quote inside quotes is doubled or, by some servers, follows a backslash.
_DOUBLED, _ESCAPED = rb'(?:[^"]|"")*+', rb'(?:[^"\\]|\\.)*+'


class W3cScan(TextScan):
    """`#Fields:` names the columns from there on, and `-` is null. A `time` beside a `date` is the
    instant that both give, where it is the time of the rows."""

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        found = (FIELDS.match(line) for _, line in self.text.lines_with(b"#Fields:", b"#fields\t"))
        directives = [each for each in found if each]
        self._layouts = list(dict.fromkeys(tuple(each[1].split()) for each in directives))
        self._latest = directives[-1].string if directives else ""
        self._quotes = any(each[0].startswith("#Fields:") for each in directives)  # Zeek has none
        self.empty = not self.text.opening
        if not self._layouts and not self.empty:
            raise self.fail("no line `#Fields:` names its columns")
        names = dict.fromkeys(name for layout in self._layouts for name in layout)
        self.fields = [Field(name) for name in names]

    def latest_header(self) -> str:
        return self._latest

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return super().spans(projection, size) if len(self._layouts) < 2 else [Span(0, None)]

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        layout = self._layouts[0]
        for block in self.blocks(span, log, self.size_for(projection)):
            lines, starts, first = lines_of(block), block.starts, 0
            notes = block.data[starts] == ord("#")
            rows = ~notes & ~_blank(block, lines)
            for last in [*np.flatnonzero(notes).tolist(), block.count]:
                own = first + np.flatnonzero(rows[first:last])
                if len(own):
                    cut = _split(lines.take(own), len(layout), self._quotes)
                    fields = Fields(cut, starts[own], block.ascii)
                    yield self._batch(block, fields, layout, projection)
                if last < block.count and (found := FIELDS.match(block.describe(starts[last])[1])):
                    layout = tuple(found[1].split())
                first = last

    def _batch(
        self, block: Block, fields: Fields, layout: tuple[str, ...], projection: Projection
    ) -> Batch:
        faults: Faults = {
            row: f"the line has {fields.counts[row]} fields, and `#Fields:` names {len(layout)}"
            for row in np.flatnonzero(fields.counts != len(layout)).tolist()
        }

        def column(name: str) -> pa.Array:
            if name not in layout:
                return pa.nulls(len(fields), pa.string())
            texts = fields.column(layout.index(name), faults)
            return pc.if_else(pc.equal(texts, "-"), None, texts)

        columns = {}
        for wanted in projection.columns:
            name = self.fields[wanted.place].name
            if wanted.instant and name.lower() == "time" and "date" in layout:
                columns[wanted.name] = pc.binary_join_element_wise(
                    column("date"), "T", column(name), "Z", ""
                )
            else:
                columns[wanted.name] = column(name)
        return Batch(self.file, columns, fields.positions, block).rejecting(faults)


def _blank(block: Block, lines: pa.Array) -> np.ndarray:
    blank = block.data[block.starts] <= ord(" ")  # so far, those that start with a blank
    places = np.flatnonzero(blank)
    blank[places] = matching(lines.take(places), r"^[ \t]*$")
    return blank


def _split(lines: pa.Array, width: int, quotes: bool) -> pa.Array:
    """Lines should have `width` fields, apart by tabs or else by spaces."""
    tabbed = b"\t" in lines[0].as_py()
    odd = r'(^|\t)"' if tabbed else r'(^| )[" ]'
    if quotes and pc.any(pc.match_substring_regex(lines, odd)).as_py():
        rows = [_quoted_fields(line, tabbed, width) for line in lines.to_pylist()]
        return pa.array(rows, pa.list_(pa.binary()))
    if tabbed:
        return pc.split_pattern(lines, "\t")
    return pc.split_pattern(pc.replace_substring_regex(lines, " +$", ""), " ")


@functools.cache
def _field_pattern(inside: bytes, tabbed: bool) -> re.Pattern[bytes]:
    if tabbed:
        return re.compile(rb'(?:^|\t)(?:"(%s)"(?=\t|$)|([^\t]*))' % inside)
    return re.compile(rb'"(%s)"(?= |$)|([^ ]+)' % inside)


def _quoted_fields(line: bytes, tabbed: bool, width: int) -> list[bytes]:
    """By the standard's doubled quotes, unless only backslashes make sense of the line."""
    fields = _field_pattern(_DOUBLED, tabbed).findall(line)
    sound = len(fields) == width and not any(bare.startswith(b'"') for _, bare in fields)
    if sound or b'\\"' not in line:
        return [quoted.replace(b'""', b'"') or bare for quoted, bare in fields]
    fields = _field_pattern(_ESCAPED, tabbed).findall(line)
    return [quoted.replace(b'\\"', b'"') or bare for quoted, bare in fields]
