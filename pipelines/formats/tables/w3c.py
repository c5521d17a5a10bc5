"""The W3C extended log format, of IIS and CloudFront; and Zeek's, which is like it."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.fields import Fields, lines_of
from f0beam.pipelines.formats.text.scan import TextScan

FIELDS = re.compile(r"#(?:Fields:|fields\t)(.*)")
_FIELD = re.compile(rb'"((?:[^"]|"")*)"(?= |$)|([^ ]+)')


class W3cScan(TextScan):
    """`#Fields:` names the columns from there on, and `-` is null. A `time` beside a `date` is the
    instant that both give, where it is the time of the rows."""

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        found = (FIELDS.match(line) for _, line in self.text.lines_with(b"#Fields:", b"#fields\t"))
        self._layouts = list(dict.fromkeys(tuple(each[1].split()) for each in found if each))
        self.empty = not self.text.opening
        if not self._layouts and not self.empty:
            raise self.fail("no line `#Fields:` names its columns")
        names = dict.fromkeys(name for layout in self._layouts for name in layout)
        self.fields = [Field(name) for name in names]

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return super().spans(projection, size) if len(self._layouts) < 2 else [Span(0, None)]

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        layout = self._layouts[0]
        for block in self.blocks(span, log, self.size_for(projection)):
            lines, starts, first = lines_of(block), block.starts, 0
            notes = block.data[starts] == ord("#")
            rows = ~notes & (starts < block.ends)
            for last in [*np.flatnonzero(notes).tolist(), block.count]:
                own = first + np.flatnonzero(rows[first:last])
                if len(own):
                    fields = Fields(_split(lines.take(own)), starts[own], block.ascii)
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


def _split(lines: pa.Array) -> pa.Array:
    if b"\t" in lines[0].as_py():
        return pc.split_pattern(lines, "\t")
    if not pc.any(pc.match_substring(lines, ' "')).as_py():
        return pc.split_pattern(pc.replace_substring_regex(lines, " +$", ""), " ")
    rows = (_FIELD.findall(line) for line in lines.to_pylist())
    cells = [[quoted.replace(b'""', b'"') or bare for quoted, bare in row] for row in rows]
    return pa.array(cells, pa.list_(pa.binary()))
