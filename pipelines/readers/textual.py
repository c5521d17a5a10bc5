"""What the readers of text share."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from f0beam.pipelines.readers.base import Reader, ReadOptions, Span
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.text import Block, Text


class TextReader(Reader):
    block_size: ClassVar = 4 << 20

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options)
        self.text, self.careful = Text(file, options.encoding), careful

    def spans(self, searches: int) -> list[Span]:
        return [Span(0, None)] if self.careful else self.text.spans(self.options.split_bytes)

    def boundary(self, offset: int) -> int:
        """Where the first row at or after this byte starts."""
        return self.text.line_start(offset)

    def blocks(self, span: Span) -> Iterator[Block]:
        start, end = (offset and self.boundary(offset) for offset in span)
        return self.text.blocks(Span(start or 0, end), self.block_size)

    def lines_before(self, spans: Sequence[Span]) -> list[int]:
        return self.text.lines_before([span.start and self.boundary(span.start) for span in spans])
