"""What the readers of text share."""

from collections.abc import Iterator
from typing import ClassVar

from f0beam.pipelines.formats.faults import Log
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.reader import Reader
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import Text


class TextReader(Reader):
    block_size: ClassVar = 4 << 20

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.text = Text(file, options.encoding)

    def spans(self) -> list[Span]:
        return [] if self.empty else self.text.spans(self.options.split_bytes)

    def boundary(self, offset: int) -> int:
        """Where the first row at or after this byte starts."""
        return self.text.line_start(offset)

    def blocks(self, span: Span, log: Log, size: int | None = None) -> Iterator[Block]:
        start, end = (offset and self.boundary(offset) for offset in span)
        for block in self.text.blocks(Span(start or 0, end), size or self.block_size):
            log.first, log.lines = block.line + 1, block.line + block.count
            yield block

    def lines_before(self, span: Span) -> int:
        return self.text.lines_before(span.start and self.boundary(span.start))
