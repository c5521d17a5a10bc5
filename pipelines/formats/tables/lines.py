"""Plain lines, which are delimited text with no delimiter."""

import itertools
from collections.abc import Iterator

from f0beam.pipelines.columns.addresses import addresses
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.pipelines.formats.tables import ruled
from f0beam.pipelines.formats.tables.delimited import CsvScan
from f0beam.pipelines.formats.tables.layout import Layout
from f0beam.pipelines.formats.tables.splitting import NONE


class LinesScan(CsvScan):
    """Each line that is not blank is a value, trimmed. Its column is called `line`."""

    fixed_columns = True

    def layout(self, sought: Sought) -> Layout:
        return Layout(chr(NONE), ["line"], 0)

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        said = self.dialect.format or any(wanted.converted for wanted in projection.columns)
        if not span.start and not said and self._holds_addresses():
            log.warn(
                f"{self.file.name}: its lines are counted as text; to count the addresses that "
                "they cover, add --format ip"
            )
        if not span.start and not self.dialect.format and self._is_ruled():
            log.warn(
                f"{self.file.name}: its header, rule and footer are counted as lines; to count "
                "the table's rows, add --format psql"
            )
        return super().batches(span, projection, log)

    def _is_ruled(self) -> bool:
        ruling = ruled.find_ruling(self.text)
        return ruling is not None and (ruling.barred or ruling.padded)

    def _holds_addresses(self) -> bool:
        lines = (line.partition("#")[0].partition(";")[0].strip() for _, line in self.text.head())
        first = list(filter(None, itertools.islice(lines, 200)))[:50]
        return 5 * sum(map(_starts_with_address, first)) > 4 * len(first)


def _starts_with_address(line: str) -> bool:
    try:
        addresses(line.replace(",", " ").split(" ")[0] or line)
    except ValueError:
        return False
    return True
