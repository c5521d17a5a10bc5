"""ReadSets: the sets in files, as `f0 count` reads them."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from f0beam.pipelines.io.read import ReadFiles, taking_any_option
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.sources.paths import Path, Paths
from f0beam.sketches.frames import Names


class ReadSets(ReadFiles):
    """Read the sets in files: address blocks, genome intervals, ranges, boxes or formulas.

    It emits batches of sets, or pairs of (key, batch), for `FindMin`, `CountDistinct` or
    `BuildSketches`. Each batch knows its universe, so later steps need not name one. Addresses
    always have the key `family`, which is "ipv4" or "ipv6".

    Args:
        path: A file, a glob or a folder, or a list of them, on any of Beam's file systems.
        range: "LO:HI" or "LO:HI:STEP" names the columns of a range, and several make each row a
            box. One name is a column of whole ranges, such as CIDR blocks.
        column: With `range`, a column whose values are paired with each point of the range.
        by: The key column, or several. "file" is the name of each file.
        where: A condition such as "country=NO" or "size>=100", or several that must all hold.
        filter: A condition in SQL, such as "country IN ('NO', 'SE')", or several that must all
            hold.
        define: Adds a column for other arguments to use, as "mail=lower(address)" does; or
            several, as a list or a mapping of names to SQL.
        no_pruning: Also read the folders and row groups that cannot meet the conditions.
        half_open: A range does not include its upper end.
        bits: The width of integer ranges, for all or for each: 32, or "s32" if signed. The default
            is "s64".
        explode: Count each member of a column of lists.
        ignore_case: Take texts that differ only in case or Unicode form as one value.
        type: Converts the counted column, as "integer" does, or named ones, as {"day": "date"}
            does.
        null: A text that stands for a missing value, such as "NA", or several.
        time: The column of times that `window` divides.
        window: The length of a time window, such as "15m", "1d", "1w" or "1mo". It adds the keys
            `window_start` and `window_end`.
        every: How often a window starts, if windows are to overlap.
        week_start: The first day of a week. The default is "monday".
        timezone: The zone of windows, and of times that name none, such as "Europe/Oslo". The
            default is UTC.
        time_format: How times are written: a `strptime` pattern, "excel", or the unit of a number
            ("s", "ms", "us" or "ns").
        resolution: The unit of numeric times and of ranges of time. The default is "s".
        format: The format of the files, such as "csv". By default their names and contents tell it.
        encoding: The encoding of text files. The default is "utf-8".
        delimiter: The character between the cells of delimited text. By default it is detected.
        header: The first row is a header, even if it looks like data.
        no_header: There is no header, and the columns are named "1", "2" and so on.
        no_quotes: Quotation marks in delimited text are ordinary characters.
        escape: How a quotation mark is escaped inside a quoted cell. By default it is detected.
        records: The path to the array of rows inside a JSON document, such as "data.rows".
        sheet: The name or number of a workbook's sheet. The default is the first.
        masks: What a second address or a number means on a line of an IP list.
        blocks: Count only the blocks (exons) of BED12 lines.
        chr_prefix: Take "1" and "chr1" as the same sequence.
        variables: The number of variables of formulas. It overrides a DIMACS header.
        weights: Each variable's probability, as a mapping or a file. The answer is then a
            probability.
        task: Whether a CNF's count is projected (p) or weighted (w). By default the file says.
        skip_bad_rows: Leave out rows that cannot be read, instead of failing.
        split_bytes: How much of a file one worker reads at a time. The default is 32 MiB.
        deadline: A `time.time()` after which reading, and solving what was read, raise `Timeout`.
        bulk: Emit tables of many keys, which is far faster for thousands of keys.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadSets
        >>> from f0beam.transforms import CountDistinct
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     blocks = pipeline | ReadSets("examples/blocklist_a.ip", where="family=ipv4")
        ...     _ = blocks | CountDistinct.PerKey(sketch="auto") | beam.Map(print)
        ('ipv4', Estimate(1336577, exact))
    """

    _holds = "Sets"

    @taking_any_option
    def __init__(
        self,
        path: Paths | Source,
        *,
        range: Names | None = None,
        column: Names | None = None,
        by: Names | None = None,
        where: Names | None = None,
        filter: Names | None = None,
        define: Names | Mapping[str, str] | None = None,
        no_pruning: bool = False,
        half_open: bool = False,
        bits: int | str | Sequence[int | str] | None = None,
        explode: bool = False,
        ignore_case: bool = False,
        type: Names | Mapping[str, str] | None = None,
        null: Names | None = None,
        time: str | None = None,
        window: str | None = None,
        every: str | None = None,
        week_start: str | None = None,
        timezone: str | None = None,
        time_format: str | None = None,
        resolution: Literal["s", "ms", "us", "ns"] | None = None,
        format: str | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        header: bool = False,
        no_header: bool = False,
        no_quotes: bool = False,
        escape: Literal["quote", "backslash"] | None = None,
        records: Names | None = None,
        sheet: str | int | None = None,
        masks: Literal["netmask", "wildcard", "none"] | None = None,
        blocks: bool = False,
        chr_prefix: bool = False,
        variables: int | None = None,
        weights: Path | Mapping[int, Any] | None = None,
        task: Literal["mc", "pmc", "wmc", "pwmc"] | None = None,
        skip_bad_rows: bool = False,
        split_bytes: int | None = None,
        deadline: float | None = None,
        bulk: bool = False,
    ) -> None:
        super().__init__(locals())
