"""Plain lines, which are delimited text with no delimiter."""

import itertools

from f0beam.pipelines.columns.addresses import addresses
from f0beam.pipelines.formats.tables.delimited import NONE, CsvReader
from f0beam.pipelines.formats.tables.layout import Layout


class LinesReader(CsvReader):
    """Each line that is not blank is a value, trimmed. Its column is called `line`."""

    flags = frozenset({"type", "null", "ignore_case"})

    def layout(self) -> Layout:
        for name in self.options.by:
            if self.constant(name) is None:
                raise self.fail(f"this format has no key {name!r}, only file")
        self.quote = NONE
        if not self.options.format and not self.options.type and self._holds_addresses():
            self.warn(
                "its lines are counted as text; to count the addresses that they cover, add "
                "--format ip"
            )
        return Layout(chr(NONE), ["line"], 0)

    def _holds_addresses(self) -> bool:
        lines = (line.partition("#")[0].partition(";")[0].strip() for _, line in self.text.head())
        first, found = list(filter(None, itertools.islice(lines, 200)))[:50], 0
        for line in first:
            try:
                found += bool(addresses(line.replace(",", " ").split(" ")[0] or line))
            except ValueError:
                continue
        return 5 * found > 4 * len(first)
