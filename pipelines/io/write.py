"""WriteSketches: a Parquet table of key columns and one binary column."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from f0beam.pipelines.io import atomic
from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.io.parts import Part, Parts, joined
from f0beam.pipelines.io.sketch_file import check_keys, save
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches import F0Error
from f0beam.sketches.frames import listed
from f0beam.transforms import MergeSketches
from f0beam.transforms.base import Step
from f0beam.transforms.grain import is_bulk, is_partial


def _write(
    group: tuple[int, Iterable[Part | None]], path: str, keys: list[str] | None, folder: Folder
) -> Iterator[tuple[int, str]]:
    parts = list({part.name: part for part in group[1] if part}.values())
    if not parts and keys is None:
        return
    save(path, folder.storage, *joined(parts, keys))
    yield 0, path


def _tidy(group: tuple[int, Iterable[str]], folder: Folder) -> str:
    folder.remove()
    return next(iter(group[1]))


class WriteSketches(Step):
    """Store sketches in one Parquet file, as `f0 count --save` does, and emit its path.

    It takes (key, sketch) pairs, sketches without keys, or tables of sketches, in the global
    window. The file appears whole or not at all. Large parts wait in the pipeline's
    `temp_location`, or else in a hidden folder beside the file.

    Args:
        path: The file to write, on any of Beam's file systems.
        keys: The name of the key column, or a name for each part of a tuple. Tables know the names
            of their keys, and need none.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import WriteSketches
        >>> from f0beam.transforms import BuildSketches
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     sketches = pipeline | beam.Create([("NO", "ada")]) | BuildSketches.PerKey()
        ...     _ = sketches | WriteSketches("users.parquet", keys="country") | beam.Map(print)
        /.../users.parquet
    """

    def __init__(
        self, path: str | os.PathLike[str], keys: str | Sequence[str] | None = None
    ) -> None:
        super().__init__()
        self._path = os.fspath(path)
        self._keys = None if keys is None else listed(keys)
        check_keys(self._keys or ())

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        if not sketches.windowing.is_default():
            raise F0Error(
                "WriteSketches writes one file, so it needs the global window: put the window in "
                "the key"
            )
        if is_partial(sketches):
            sketches = self._merged(sketches)
        options = sketches.pipeline.options
        storage, path = (
            Storage.of(options),
            self._path if is_remote(self._path) else os.path.abspath(self._path),
        )
        beside = tempfile.gettempdir() if atomic.is_stream(path) else path.rpartition("/")[0] or "/"
        folder = Folder.inside(
            options.get_all_options().get("temp_location") or beside, storage, ".f0-"
        )
        parts = sketches | "Parts" >> Parts(self._keys, folder).over(sketches).with_output_types(
            tuple[int, Any]
        )
        if self._keys is not None:  # so that no sketch at all still gives a file
            none = sketches.pipeline | "None" >> beam.Create(
                [(0, None)], reshuffle=False
            ).with_output_types(tuple[int, Any])
            parts = (parts, none) | beam.Flatten()
        write = beam.FlatMap(_write, path, self._keys, folder).with_input_types(Any, Any, Any, Any)
        written = parts | beam.GroupByKey() | "Write" >> write.with_output_types(tuple[int, str])
        # A runner may try the writing again until this shuffle has its output, so the parts stay.
        return written | "Written" >> beam.GroupByKey() | "Tidy" >> beam.Map(_tidy, folder)

    def _merged(self, parts: beam.PCollection) -> beam.PCollection:
        keyed = is_bulk(parts) or self._keys
        return parts | (MergeSketches.PerKey() if keyed else MergeSketches.Globally())

    def display_data(self) -> dict[str, Any]:
        return {"path": self._path, "keys": str(self._keys)}
