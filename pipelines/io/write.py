"""WriteSketches: one file of sketches, or a folder with a file for each window and pane."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam

from f0beam.pipelines.io import atomic
from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.io.panes import PaneFolder, write_panes
from f0beam.pipelines.io.parts import Part, Parts, joined
from f0beam.pipelines.io.sketch_file import check_keys, save
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches import F0Error
from f0beam.sketches.frames import listed
from f0beam.transforms import MergeSketches
from f0beam.transforms.base import Step
from f0beam.transforms.grain import is_bulk, is_partial


def _numbered(item: Any) -> tuple[int, Any]:
    return 0, item


def _together(items: beam.PCollection, label: str) -> beam.PCollection:
    numbered = items | f"{label}Key" >> beam.Map(_numbered).with_output_types(tuple[int, Any])
    return numbered | label >> beam.GroupByKey()


def _write(
    group: tuple[int, Iterable[Part | None]], path: str, keys: list[str] | None, storage: Storage
) -> Iterator[str]:
    parts = [part for part in group[1] if part]
    if parts or keys is not None:
        save(path, storage, joined(parts, keys))
        yield path


def _tidy(group: tuple[int, Iterable[str]], waiting: Folder) -> list[str]:
    waiting.remove()
    return list(dict.fromkeys(group[1]))


class WriteSketches(Step):
    """Store sketches as Parquet, as `f0 count --save` does, and emit the path of each file.

    It takes (key, sketch) pairs, sketches without keys, or tables of sketches. A bounded input in
    the global window goes into one file. A windowed or unbounded one needs a folder, which gets a
    file for each window and pane. The window's edges are added as the keys `window_start` and
    `window_end`, unless the sketches have those already. `ReadSketches` and `f0 merge` merge the
    panes of a folder, whether they accumulate or discard.

    Each file appears whole or not at all. Large parts of a bounded input wait in the pipeline's
    `temp_location`, or else in a hidden folder beside the files.

    Args:
        path: The file or the folder to write, on any of Beam's file systems. A folder is made if
            it is missing.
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
        in_folder = self._is_folder(sketches)
        if is_partial(sketches):
            sketches = self._merged(sketches)
        options = sketches.pipeline.options
        storage = Storage.of(options)
        path = self._path.rstrip("/") if is_remote(self._path) else os.path.abspath(self._path)
        if not sketches.is_bounded:
            return write_panes(sketches, Parts(self._keys, None), PaneFolder(path, storage))
        temporary = options.get_all_options().get("temp_location")
        waiting = Folder.inside(
            temporary or (path if in_folder else _beside(path)), storage, ".f0-"
        )
        if in_folder:
            paths = write_panes(sketches, Parts(self._keys, waiting), PaneFolder(path, storage))
        else:
            paths = self._one_file(sketches, path, waiting)
        # A runner may try the writing again until this shuffle has its output, so the parts stay.
        return _together(paths, "Written") | "Tidy" >> beam.FlatMap(_tidy, waiting)

    def _is_folder(self, sketches: beam.PCollection) -> bool:
        path = self._path
        if path.endswith("/") or os.path.isdir(path):
            return True
        if sketches.is_bounded and sketches.windowing.is_default():
            return False
        if os.path.exists(path) or path.lower().endswith(".parquet"):
            raise F0Error(
                f"{path} names one file, which needs a bounded input in the global window: give "
                "WriteSketches a folder, for a file for each window and pane"
            )
        return True

    def _one_file(self, sketches: beam.PCollection, path: str, waiting: Folder) -> beam.PCollection:
        gather = Parts(self._keys, waiting).over(sketches).with_output_types(Any)
        parts = sketches | "Parts" >> gather
        if self._keys is not None:  # so that no sketch at all still gives a file
            none = beam.Create([None], reshuffle=False).with_output_types(Any)
            parts = (parts, sketches.pipeline | "None" >> none) | beam.Flatten()
        write = beam.FlatMap(_write, path, self._keys, waiting.storage)
        return _together(parts, "Whole") | "Write" >> write.with_input_types(Any, Any, Any, Any)

    def _merged(self, parts: beam.PCollection) -> beam.PCollection:
        keyed = is_bulk(parts) or self._keys
        return parts | (MergeSketches.PerKey() if keyed else MergeSketches.Globally())

    def display_data(self) -> dict[str, Any]:
        return {"path": self._path, "keys": str(self._keys)}


def _beside(path: str) -> str:
    return tempfile.gettempdir() if atomic.is_stream(path) else path.rpartition("/")[0] or "/"
