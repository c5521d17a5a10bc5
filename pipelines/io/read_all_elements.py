"""ReadAllElements: `ReadElements` for a collection of paths."""

from collections.abc import Mapping
from typing import Literal

from f0beam.pipelines.io.read import taking_any_option
from f0beam.pipelines.io.read_all import ReadNamedFiles
from f0beam.sketches.frames import Names


class ReadAllElements(ReadNamedFiles):
    """Read the values in each file of a collection of paths, as `ReadElements` would.

    It takes paths, globs or folders, or Beam's `FileMetadata`, so it can follow `MatchContinuously`
    or a queue of notifications. Rows have the timestamp and the window of their path. To go by the
    times in the rows, give `time` and `window`.

    The files of a bounded input are surveyed together, for each window, and so get the types that
    `ReadElements` gives them. In a stream there is no file to look at beforehand, so each element
    is surveyed by itself: it must have every column that is named, and its own content settles
    their types. Where files may differ, as when JSON's numbers are whole in only some, give `type`.
    Sketches of different types are refused when they are merged.

    Args:
        column: The column whose values are counted. With several, their combinations are.
        each_column: Count every column apart, with its name as the first key, `column`.
        by: The key column, or several. "file" is the name of each file.
        where: A condition such as "country=NO" or "size>=100", or several that must all hold.
        filter: A condition in SQL, such as "country IN ('NO', 'SE')", or several that must all
            hold.
        define: Adds a column for other arguments to use, as "mail=lower(address)" does; or
            several, as a list or a mapping of names to SQL.
        no_pruning: Also read the folders and row groups that cannot meet the conditions.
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
        resolution: The unit of numeric times. The default is "s".
        format: The format of the files, such as "csv". By default their names and contents tell it.
        encoding: The encoding of text files. The default is "utf-8".
        delimiter: The character between the cells of delimited text. By default it is detected.
        header: The first row is a header, even if it looks like data.
        no_header: There is no header, and the columns are named "1", "2" and so on.
        no_quotes: Quotation marks in delimited text are ordinary characters.
        escape: How a quotation mark is escaped inside a quoted cell. By default it is detected.
        records: The path to the array of rows inside a JSON document, such as "data.rows".
        sheet: The name or number of a workbook's sheet. The default is the first.
        skip_bad_rows: Leave out rows that cannot be read, instead of failing.
        split_bytes: How much of a file one worker reads at a time. The default is 32 MiB.
        deadline: A `time.time()` after which reading raises `Timeout`.
        bulk: Emit tables of many keys, which is far faster for thousands of keys.

    Example:
        >>> import apache_beam as beam
        >>> from apache_beam.io.fileio import MatchFiles
        >>> from f0beam.pipelines import ReadAllElements
        >>> from f0beam.transforms import CountDistinct
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     files = pipeline | MatchFiles("examples/visits*.csv")
        ...     users = files | ReadAllElements(column="user")
        ...     _ = users | CountDistinct.Globally(epsilon=0.01) | beam.Map(print)
        Estimate(134, exact)
    """

    _holds = "Elements"

    @taking_any_option
    def __init__(
        self,
        *,
        column: Names | None = None,
        each_column: bool = False,
        by: Names | None = None,
        where: Names | None = None,
        filter: Names | None = None,
        define: Names | Mapping[str, str] | None = None,
        no_pruning: bool = False,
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
        skip_bad_rows: bool = False,
        split_bytes: int | None = None,
        deadline: float | None = None,
        bulk: bool = False,
    ) -> None:
        super().__init__(locals())
