"""count: `f0 count` as a function. It imports Beam only when it is called."""

import math
import numbers
import os
import typing
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pyarrow as pa

from f0beam.pipelines.calls.listener import Listener
from f0beam.pipelines.calls.quiet import quietly
from f0beam.pipelines.calls.sizes import size
from f0beam.pipelines.results.numbers import BigNumber, typed
from f0beam.pipelines.results.tables import flat_names
from f0beam.pipelines.sources.paths import Path, Paths, patterns_of
from f0beam.sketches.errors import F0Error
from f0beam.sketches.frames import Names
from f0beam.sketches.parameters import AnySketch, Family, Profile

_FILES = ("output", "save", "plot", "bad_rows", "weights")
_WHOLE_NUMBERS = ("memory_limit", "workers", "split_bytes", "variables", "top")


def count(
    path: Paths,
    *,
    column: Names | None = None,
    each_column: bool = False,
    range: Names | None = None,
    by: Names | None = None,
    subtotals: bool = False,
    top: int | None = None,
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
    cumulative: bool = False,
    fill: bool = False,
    week_start: str | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    resolution: Literal["s", "ms", "us", "ns"] | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    seed: int = 0,
    sketch: AnySketch = "auto",
    profile: Profile = "tight",
    family: Family | None = None,
    output: Path | None = None,
    save: Path | None = None,
    incremental: bool = False,
    plot: Path | None = None,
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
    bad_rows: Path | None = None,
    masks: Literal["netmask", "wildcard", "none"] | None = None,
    blocks: bool = False,
    chr_prefix: bool = False,
    variables: int | None = None,
    weights: Path | Mapping[int, Any] | None = None,
    task: Literal["mc", "pmc", "wmc", "pwmc"] | None = None,
    timeout: float | None = None,
    memory_limit: int | str | None = None,
    workers: int | None = None,
    split_bytes: int | None = None,
    pipeline_options: Sequence[str] = (),
) -> pa.Table:
    """Count the distinct values, or the union of the sets, in files, and return an Arrow table.

    It is `f0 count`, with the flags as keywords, and its messages name them as flags. It prints
    nothing: what the command would warn of is an `F0Warning`, and its other remarks go to the
    logger "f0beam" at the level INFO. It may be called from any thread.

    Args:
        path: A file, a glob or a folder, or a list of them, on any of Beam's file systems.
        column: The column whose values are counted. With several, their combinations are.
        each_column: Count every column apart, with its name as the first key, `column`.
        range: "LO:HI" or "LO:HI:STEP" names the columns of a range, and several make each row a
            box. One name is a column of whole ranges, such as CIDR blocks.
        by: The key column, or several. "file" is the name of each file.
        subtotals: Add a row for each prefix of the keys, and the grand total. Their other keys are
            null, and the column `grouping` has a bit for each of those, as in SQL.
        top: Give only so many keys, the largest first, with the columns `rank` and `in_doubt`.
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
        cumulative: Count each window together with all earlier ones.
        fill: Give a count of 0 for each window that has no rows.
        week_start: The first day of a week. The default is "monday".
        timezone: The zone of windows, and of times that name none, such as "Europe/Oslo". The
            default is UTC.
        time_format: How times are written: a `strptime` pattern, "excel", or the unit of a number
            ("s", "ms", "us" or "ns").
        resolution: The unit of numeric times and of ranges of time. The default is "s".
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
            The default is 0.05, or 0.8 for a CNF.
        delta: The probability that an estimate is outside that factor. The default is 0.05, or 0.2
            for a CNF.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        sketch: The kind of sketch. "auto" is exact where that is cheap.
        profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes, or
            "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        output: A .csv, .tsv, .jsonl or .parquet file to write the results to as well.
        save: A Parquet file to store the sketches in, so that they can be merged later.
        incremental: Read only the files that the store in `save` has not seen, and merge them into
            it. The results are those of the whole store.
        plot: A .png, .svg or .pdf file to draw the results in.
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
        bad_rows: A CSV file to write the rows to that cannot be read. They are then left out.
        masks: What a second address or a number means on a line of an IP list.
        blocks: Count only the blocks (exons) of BED12 lines.
        chr_prefix: Take "1" and "chr1" as the same sequence.
        variables: The number of variables of formulas. It overrides a DIMACS header.
        weights: Each variable's probability, as a mapping or a file. The answer is then a
            probability.
        task: Whether a CNF's count is projected (p) or weighted (w). By default the file says.
        timeout: The seconds after which the call raises `Timeout`.
        memory_limit: The memory of the whole process, in bytes or like "4G", above which the call
            raises `OutOfMemory`.
        workers: The number of threads. The default is one for each core.
        split_bytes: How much of a file one worker reads at a time. The default is 32 MiB.
        pipeline_options: Beam's own flags, such as "--runner=FlinkRunner".

    Returns:
        A row for each key, sorted by key. After the key columns come `estimate`, `lower`, `upper`,
        `exact`, `log2_estimate`, `sketch`, `epsilon` and `delta`, and for a CNF `method`. The first
        three are int64 if all the counts have up to 18 digits, decimal128 up to 38, and decimal256
        up to 76. Probabilities, volumes and larger counts, and estimates of over 40 digits, are
        float64. Beyond its range they have the extension type `f0beam.big_number`, whose values
        are `decimal.Decimal`s.

    Raises:
        BadInput: A file cannot be read as it is. The error has its `file` and `line`.
        F0Error: The arguments are wrong. `TooCostly`, `Timeout` and `OutOfMemory` are subclasses.
        OSError: A file or a store could not be reached.

    Example:
        >>> from f0beam.pipelines import count
        >>> users = count("examples/visits.csv", column="user", by="country")
        >>> users.select(["country", "estimate"]).to_pydict()
        {'country': ['BR', 'DE', 'JP', 'NO'], 'estimate': [53, 41, 19, 21]}
    """
    arguments = _checked(locals())
    on_a_cluster = any(flag.startswith("--runner") for flag in arguments.beam)
    with quietly(beam_too=not on_a_cluster):
        from f0beam.pipelines.calls.counting import count_files
        from f0beam.pipelines.calls.invocation import invoked

        with invoked(arguments, Listener()) as call:
            if incremental:
                from f0beam.pipelines.calls.incremental import update

                table = call.deliver(update(call))
            else:
                table = call.deliver(count_files(call).table)
    return typed(table, BigNumber()).rename_columns(flat_names(table))


def _checked(keywords: Mapping[str, Any]) -> Namespace:
    """As the command's parser would give them. The call itself checks the rest."""
    given = dict(keywords)
    given["files"] = patterns_of(given.pop("path"))
    flags = given.pop("pipeline_options")
    if isinstance(flags, str) or not isinstance(flags, Sequence):
        raise F0Error("pipeline_options is a list of flags, such as ['--runner=FlinkRunner']")
    given["beam"] = list(flags)
    for name in _FILES:
        if isinstance(given[name], os.PathLike):
            given[name] = os.fspath(given[name])
    if isinstance(given["memory_limit"], str):
        try:
            given["memory_limit"] = size(given["memory_limit"])
        except ValueError:
            raise F0Error("memory_limit is a number of bytes, or a size such as '4G'") from None
    for name in _WHOLE_NUMBERS:
        _check_positive(name, given[name], numbers.Integral, "integer")
    _check_positive("timeout", given["timeout"], numbers.Real, "number")
    if given["sketch"] not in (sketches := typing.get_args(AnySketch)):
        raise F0Error(f"the sketch is one of {', '.join(sketches)}, not {given['sketch']!r}")
    return Namespace(**given)


def _check_positive(name: str, value: Any, kind: Any, word: str) -> None:
    if value is not None and not (isinstance(value, kind) and 0 < value < math.inf):
        raise F0Error(f"{name} must be a positive {word}, not {value!r}")
