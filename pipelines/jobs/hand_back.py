"""The one step that uses a shared folder: it hands a job's results back to the command."""

import pickle
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.io.reports import BadRows, SplitReport
from f0beam.sketches.table import SketchTable
from f0beam.transforms.base import Step
from f0beam.transforms.gather import Gatherer
from f0beam.transforms.results import ResultTable

_SECONDS, _BYTES = 0.5, 32 << 20


@dataclass
class _Held:
    items: list[Any] = field(default_factory=list)
    size: int = 0
    since: float = field(default_factory=time.time)


class _Entries(Gatherer[_Held]):
    """An entry's name is its tag, the splits that it reports, all the splits, and a random part."""

    def __init__(self, folder: Folder, tag: str) -> None:
        self._folder, self._tag = folder, tag

    def start(self) -> _Held:
        return _Held()

    def add(self, state: _Held, element: Any) -> bool:
        if isinstance(element, BadRows):
            self._folder.put(
                f"bad{self._tag}-{element.number:012}-{element.index:012}", pickle.dumps(element)
            )
            return False
        state.items.append(element)
        if isinstance(element, ResultTable):
            state.size += element.keys.nbytes + element.values.nbytes
        elif isinstance(element, SketchTable):
            state.size += element.nbytes
        return state.size > _BYTES or time.time() > state.since + _SECONDS

    def emit(self, state: _Held) -> tuple[()]:
        if state.items:
            reports = [item for item in state.items if isinstance(item, SplitReport)]
            splits = reports[0].count if reports else 0
            name = f"{self._tag}-{len(reports)}-{splits}-{uuid.uuid4().hex}"
            self._folder.put(name, pickle.dumps(state.items, pickle.HIGHEST_PROTOCOL))
        return ()


class HandBack(Step):
    def __init__(self, folder: Folder, tag: str) -> None:
        super().__init__(f"HandBack {tag}")
        self._entries = _Entries(folder, tag)

    def expand(self, items: beam.PCollection) -> beam.PCollection:
        return items | "Put" >> self._entries.over(items).with_output_types(Any)


def _loaded(file: File) -> Any:
    """Only this job's own workers write to its folder, whose name is random."""
    return pickle.loads(file.start(file.size))


def handed_back(folder: Folder, tag: str) -> Iterator[Any]:
    for name, file in folder.entries().items():
        if name.startswith(f"{tag}-"):
            yield from _loaded(file)


def bad_rows(folder: Folder, tag: str) -> Iterator[BadRows]:
    """In the order of the input."""
    return (_loaded(f) for name, f in folder.entries().items() if name.startswith(f"bad{tag}-"))


def splits_read(folder: Folder) -> tuple[int, int]:
    """So far, and in all."""
    names = [name.split("-") for name in folder.entries() if name.startswith("input")]
    totals = {tag: int(total) for tag, _, total, _ in names}
    return min(sum(int(name[1]) for name in names), sum(totals.values())), sum(totals.values())
