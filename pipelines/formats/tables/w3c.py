"""The W3C extended log format, of IIS and CloudFront; and Zeek's, which is like it."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.faults import Faults, Log
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.table import TABLE_FLAGS, Chunk, TableReader
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.fields import Fields, lines_of
from f0beam.pipelines.formats.text.reader import TextReader

FIELDS = re.compile(r"#(?:Fields:|fields\t)(.*)")
_FIELD = re.compile(rb'"((?:[^"]|"")*)"(?= |$)|([^ ]+)')


class W3cReader(TextReader, TableReader):
    """`#Fields:` names the columns from there on, and `-` is null. A `time` beside a `date` is the
    instant that both give, where it is the `--time`."""

    flags = TABLE_FLAGS

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        lines = self.text.lines_with(b"#Fields:", b"#fields\t")
        found = (FIELDS.match(line) for _, line in lines)
        self._layouts = list(dict.fromkeys(tuple(each[1].split()) for each in found if each))
        self.empty = not self.text.opening
        if not self._layouts and not self.empty:
            raise self.fail("no line `#Fields:` names its columns")
        if not self.empty:
            self.choose(list(dict.fromkeys(name for names in self._layouts for name in names)))
            self.inspect()

    def spans(self) -> list[Span]:
        return super().spans() if len(self._layouts) < 2 else [Span(0, None)]

    def chunks(self, span: Span, log: Log) -> Iterator[Chunk]:
        names = self._layouts[0]
        for block in self.blocks(span, log):
            lines, starts, first = lines_of(block), block.starts, 0
            notes = block.data[starts] == ord("#")
            rows = ~notes & (starts < block.ends)
            for last in [*np.flatnonzero(notes).tolist(), block.count]:
                if (own := rows[first:last]).any():
                    yield self._chunk(
                        block,
                        lines[first:last].filter(pa.array(own)),
                        starts[first:last][own],
                        names,
                    )
                if last < block.count and (found := FIELDS.match(block.describe(starts[last])[1])):
                    names = tuple(found[1].split())
                first = last

    def _chunk(
        self, block: Block, lines: pa.Array, starts: np.ndarray, names: tuple[str, ...]
    ) -> Chunk:
        if b"\t" in lines[0].as_py():
            lists = pc.split_pattern(lines, "\t")
        elif pc.any(pc.match_substring(lines, ' "')).as_py():
            found = (_FIELD.findall(line) for line in lines.to_pylist())
            lists = pa.array(
                [[a.replace(b'""', b'"') or b for a, b in row] for row in found],
                pa.list_(pa.binary()),
            )
        else:
            lists = pc.split_pattern(pc.replace_substring_regex(lines, " +$", ""), " ")
        fields, faults = Fields(lists, starts, block.ascii), Faults()
        for row in np.flatnonzero(fields.counts != len(names)).tolist():
            faults[row] = (
                f"the line has {fields.counts[row]} fields, and `#Fields:` names {len(names)}"
            )

        def column(name: str) -> pa.Array:
            if name not in names:
                return pa.nulls(len(fields), pa.string())
            texts = fields.column(names.index(name), faults)
            return pc.if_else(pc.equal(texts, "-"), None, texts)

        columns = {name: column(self.names[place]) for name, place in self.chosen.items()}
        if (time := self.options.time) in columns and matches(time, ["time"]) and "date" in names:
            columns[time] = pc.binary_join_element_wise(
                column("date"), columns[time], pa.scalar("Z"), ""
            )
            columns[time] = pc.utf8_replace_slice(columns[time], 10, 10, "T")
        keep = np.ones(len(fields), bool)
        keep[list(faults)] = False
        columns = {name: cells.kept(column, keep) for name, column in columns.items()}
        return Chunk(
            columns, starts[keep], block, {int(starts[row]): f for row, f in faults.items()}
        )
