"""What the ReadAll transforms share: from a collection of paths to splits."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.io.fileio import ReadableFile
from apache_beam.io.filesystem import FileMetadata
from apache_beam.transforms import userstate
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from f0beam.pipelines.io import findings
from f0beam.pipelines.io.read import ReadFiles, checked_splits
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.io.split import Split
from f0beam.sketches import F0Error
from f0beam.transforms.base import Spread, check_windows

_READER = "ReadAll"


def _name_of(element: Any) -> str:
    """A queue of notifications gives bytes."""
    if isinstance(element, ReadableFile):
        element = element.metadata
    if isinstance(element, FileMetadata):
        element = element.path
    if not isinstance(element, str | bytes | os.PathLike):
        raise F0Error(
            f"expected a path or a FileMetadata, but found {type(element).__name__} "
            f"{str(element)[:60]}"
        )
    return os.fsdecode(element)


def _splits_of_one(element: Any, source: Source, holds: str) -> Iterator[tuple[str, Split]]:
    for split in checked_splits(source.named([_name_of(element)]), holds, _READER):
        yield f"{split.run}-{split.number}", split


class _SpreadFn(beam.DoFn):
    """A runner shares the keys of a stateful step out between its workers, so this one has a state
    that it never uses. Beam's Reshuffle would drop late paths that their window allows."""

    _UNUSED = beam.DoFn.StateParam(userstate.BagStateSpec("unused", beam.coders.BytesCoder()))

    def process(self, named: tuple[str, Any], unused: Any = _UNUSED) -> Iterator[Any]:
        yield named[1]


def _dated(element: Any, time: Any = beam.DoFn.TimestampParam) -> tuple[int, tuple[str, int]]:
    return 0, (_name_of(element), time.micros)


def _splits_of_all(
    group: tuple[int, Iterable[tuple[str, int]]], source: Source, holds: str
) -> Iterator[tuple[int, tuple[Split, int]]]:
    """Each split with the time of the element that named its file, or once for each such time."""
    dated = sorted(set(group[1]))
    whole = source.named(list(dict.fromkeys(name for name, _ in dated)))
    times = _times_by_path(source, dated)
    for split in checked_splits(whole, holds, _READER):
        for time in times.get(split.part.file.path, [dated[0][1]]):
            yield split.number, (split, time)


def _times_by_path(source: Source, dated: list[tuple[str, int]]) -> dict[str, list[int]]:
    """Nothing, if all the names have one time, which spares a second listing."""
    names: dict[int, list[str]] = {}
    for name, time in dated:
        names.setdefault(time, []).append(name)
    times: dict[str, list[int]] = {}
    for time in names if len(names) > 1 else ():
        for file in source.named(names[time]).listing().files:
            times.setdefault(file.path, []).append(time)
    return times


def _at_its_time(dated: tuple[Split, int], window: Any = beam.DoFn.WindowParam) -> WindowedValue:
    return WindowedValue(dated[0], Timestamp(micros=dated[1]), (window,))


def _comes_at_once(values: beam.PCollection) -> bool:
    """Whether a GroupByKey gives all the elements of each window together, and leaves the window
    as it is."""
    windowing = values.windowing
    once = windowing.triggerfn == DefaultTrigger() and not windowing.windowfn.is_merging()
    return bool(values.is_bounded and once)


class ReadNamedFiles(ReadFiles):
    """The paths of a bounded input are surveyed together, and each of a stream by itself. Rows keep
    the timestamp and the window of their path."""

    def _splits(self, paths: Any, source: Source) -> beam.PCollection:
        if not isinstance(paths, beam.PCollection):
            raise F0Error(
                f"{type(self).__name__} takes a PCollection of paths: to start a pipeline, use "
                f"Read{self._holds}"
            )
        check_windows(paths)
        if not _comes_at_once(paths):
            alone = beam.FlatMap(_splits_of_one, source, self._holds)
            named = paths | "List" >> alone.with_output_types(tuple[str, Any])
            if paths.windowing.windowfn.is_merging():  # state cannot be kept in such windows
                return named | beam.Values()
            return named | "Spread" >> beam.ParDo(_SpreadFn())
        dated = paths | "Date" >> beam.Map(_dated).with_output_types(tuple[int, Any])
        together = beam.FlatMap(_splits_of_all, source, self._holds).with_input_types(Any, Any, Any)
        splits = dated | beam.GroupByKey() | "List" >> together.with_output_types(tuple[int, Any])
        return splits | Spread() | "Restore" >> beam.Map(_at_its_time).with_output_types(Any)

    def _findings(self, told: beam.PCollection) -> dict[str, beam.PCollection]:
        if _comes_at_once(told):
            return super()._findings(told)
        return findings.of_each_run(told, "bad_rows" in self._outputs)
