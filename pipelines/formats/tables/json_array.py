"""JSON whose records are not lines: the members of an array, or objects one after another."""

import json
import re
from collections.abc import Iterator

from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.pipelines.formats.tables.jsonl import JsonScan
from f0beam.pipelines.formats.text.blocks import Stream
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.pipelines.formats.text.documents import Documents, Records

_SNIFFED_BYTES = (1 << 14, 1 << 22)
_ANOTHER = re.compile(r"[ \t]*[{,]")


def open_json(file: File, dialect: Dialect, sought: Sought) -> JsonScan:
    return json_scan_for(file, dialect)(file, dialect, sought)


def json_scan_for(file: File, dialect: Dialect) -> type[JsonScan]:
    text = Text(file, dialect.encoding)
    if dialect.records or text.opening.startswith("["):
        return JsonArrayScan
    return JsonObjectsScan if _is_run_of_objects(text) else JsonScan


def _is_run_of_objects(text: Text) -> bool:
    """Whether the first object runs over several lines, or shares its line with the next. A first
    line that is merely damaged is a bad row of JSON Lines."""
    start = ""
    for size in _SNIFFED_BYTES:
        start = text.start(size).lstrip()
        try:
            _, end = json.JSONDecoder().raw_decode(start)
        except (ValueError, RecursionError):
            continue
        return start[0] == "{" and ("\n" in start[:end] or bool(_ANOTHER.match(start, end)))
    return start.partition("\n")[0].strip() == "{"


class JsonArrayScan(JsonScan):
    """Each record becomes a line, and is read as JSON Lines are. Spans count bytes."""

    bare = True
    large_block_size = JsonScan.block_size
    arrays = 1  # that a file has, if it can be cut

    def _reader(self, stream: Stream, left: int, size: int) -> Documents:
        return Documents(stream, left, min(size, 8 * self.file.size + 64))

    def _documents(self, span: Span, size: int) -> Iterator[Records]:
        paths = [path.removeprefix("$").strip(".") for path in self.dialect.records] or [""]
        with self.text.stream(span) as (stream, left):
            documents = self._reader(stream, left, size)
            if span.start:
                yield from documents.members(cut=span.end is not None)
                return
            for block in documents.records(paths):
                yield block
                if span.end is not None and block.after == span.end - self.text.skip:
                    return
        for path in paths:
            if path not in documents.arrays and self.text.opening:
                known = ", ".join(repr(each) for each in documents.arrays) or "none on the way"
                raise self.fail(f"--records names no array {path!r}; the arrays are {known}")

    def blocks(self, span: Span, log: Log, size: int) -> Iterator[Records]:
        for block in self._documents(span, size):
            log.first = block.line + 1
            log.lines = block.last
            yield block

    def spans(self, projection: Projection, size: int) -> list[Span]:
        """Nothing but a pass from the top tells where a record starts. One array is cut so."""
        count = len(super().spans(projection, size))
        if count < 2:
            return [Span(0, None)]
        step = self.file.size // count
        # A small step is also the size of a block, and a block ends a little short of that.
        least = step if step > self.block_size else step // 2
        cuts, arrays = [0], 0
        try:
            for block in self._documents(Span(0, None), max(min(step, self.block_size), 1)):
                if block.after < 0:
                    arrays += 1
                elif block.after >= cuts[-1] + least:
                    cuts.append(block.after + self.text.skip)
        except Unreadable:
            return [Span(0, None)]  # reading the rows will name it
        return (
            list(map(Span, cuts, [*cuts[1:], None])) if arrays == self.arrays else [Span(0, None)]
        )

    def lines_before(self, span: Span) -> int:
        parts = (
            self.file.part(at, min(1 << 22, span.start - at))
            for at in range(0, span.start, 1 << 22)
        )
        return sum(part.count(b"\n") for part in parts)


class JsonObjectsScan(JsonArrayScan):
    """Objects with nothing between them, as Firehose writes them, or indented, as jq does."""

    bare = False
    arrays = 0
    advice = " (--records PATH names an array inside a document)"

    def _documents(self, span: Span, size: int) -> Iterator[Records]:
        with self.text.stream(span) as (stream, left):
            yield from self._reader(stream, left, size).objects()
