"""JSON documents that hold their records in an array: at the top, or at `--records PATH`."""

from collections.abc import Iterator

from f0beam.pipelines.formats.faults import Log, Unreadable
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.tables.jsonl import JsonReader
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.documents import Documents


class JsonArrayReader(JsonReader):
    """Each record becomes a line, and is read as JSON Lines are. Spans count bytes."""

    bare = True

    def _documents(self, span: Span, size: int) -> Iterator[Block]:
        paths = [path.removeprefix("$").strip(".") for path in self.options.records] or [""]
        with self.text.stream(span) as (stream, left):
            documents = Documents(stream, left, min(size, 8 * self.file.size + 64))
            if span.start:
                yield from documents.members(cut=span.end is not None)
            elif span.end is not None:
                yield from self._until_cut(documents.records(paths), span.end - self.text.skip)
            else:
                yield from documents.records(paths)
                for path in (p for p in paths if p not in documents.arrays and self.text.opening):
                    known = ", ".join(repr(each) for each in documents.arrays) or "none on the way"
                    raise self.fail(f"--records names no array {path!r}; the arrays are {known}")

    @staticmethod
    def _until_cut(blocks: Iterator[Block], end: int) -> Iterator[Block]:
        for block in blocks:
            yield block
            if getattr(block, "after", -1) == end:
                return

    def blocks(self, span: Span, log: Log, size: int | None = None) -> Iterator[Block]:
        for block in self._documents(span, size or self.block_size):
            log.first, log.lines = block.line + 1, getattr(block, "last", 0)
            yield block

    def spans(self) -> list[Span]:
        """Nothing but a pass from the top tells where a record starts. One array is cut so."""
        wanted = super().spans()
        if len(wanted) < 2:
            return wanted
        step, cuts, closed = self.file.size // len(wanted), [0], 0
        try:
            for block in self._documents(Span(0, None), min(step, self.block_size)):
                after = getattr(block, "after", -1)
                closed += after < 0
                if after >= cuts[-1] + step // 2 + step * (step > self.block_size) // 2:
                    cuts.append(after + self.text.skip)
        except Unreadable:
            return [Span(0, None)]  # reading the rows will name it
        return list(map(Span, cuts, [*cuts[1:], None])) if closed == 1 else [Span(0, None)]

    def lines_before(self, span: Span) -> int:
        parts = (
            self.file.part(at, min(1 << 22, span.start - at))
            for at in range(0, span.start, 1 << 22)
        )
        return sum(part.count(b"\n") for part in parts)
