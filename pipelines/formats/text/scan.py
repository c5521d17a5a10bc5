"""What the scans of text share."""

from collections.abc import Iterator
from typing import ClassVar

from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Projection, Scan, Sought
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import Text

SMALL_BLOCK = 1 << 16
LARGE_BLOCK = 16 << 20  # for a scan that runs no Python for a row
_LARGE_LINES = 1 << 18  # more in a block save little time, and each takes memory as a row


class TextScan(Scan):
    """Spans count bytes, and `blocks` gives the whole lines that start in one."""

    block_size: ClassVar = 4 << 20
    large_block_size: ClassVar = 4 << 20
    textual = True
    typed = False

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self.text = Text(file, dialect.encoding)

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return self.text.spans(size)

    def boundary(self, offset: int) -> int:
        """Where the first row at or after this byte starts."""
        return self.text.line_start(offset)

    def latest_header(self) -> str:
        """In a format whose columns may change on the way, the last line that names them."""
        return ""

    def size_for(self, projection: Projection) -> int:
        """The bytes of a block."""
        if projection.batch_rows:
            return SMALL_BLOCK
        if not projection.large_batches:
            return self.block_size
        wanted = max(_LARGE_LINES * self.text.line_bytes, self.block_size)
        return min(wanted, self.large_block_size)

    def blocks(self, span: Span, log: Log, size: int) -> Iterator[Block]:
        start = self.boundary(span.start) if span.start else 0
        end = self.boundary(span.end) if span.end else span.end
        for block in self.text.blocks(Span(start, end), size):
            log.first = block.line + 1
            log.lines = block.line + block.count
            yield block

    def lines_before(self, span: Span) -> int:
        return self.text.lines_before(self.boundary(span.start)) if span.start else 0
