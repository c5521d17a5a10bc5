"""What the first sketches of a file tell of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import SKETCHES, Batch
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection, Scan, Wanted
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.stages.sketches import DecodeSketches
from f0beam.pipelines.reading.stages.windows import StoredEdges
from f0beam.sketches import F0Error, Sketch, from_bytes
from f0beam.sketches.sketch import array_of
from f0beam.sketches.table import SketchTable
from f0beam.sketches.windows import END, START, Windows, seconds_of

_FEW = 16


@dataclass(frozen=True)
class Contents:
    """A file is `hollow` if it has no sketch, or only empty ones, as that of a day without rows
    is. `model` is a sketch like its own: the finest among the first that are not empty, if any."""

    hollow: bool
    model: Sketch | None = None


def contents_of(scan: Scan, request: Request) -> Contents:
    if scan.empty:
        return Contents(hollow=True)
    model = None
    try:
        for batch in scan.batches(Span(0, None), Projection(batch_rows=_FEW), Log()):
            if len(batch) and request.stored and request.stored.theta is not None:
                return Contents(hollow=False)
            distinct = dict.fromkeys(DecodeSketches()(batch).columns[SKETCHES])
            filled = (sketch for sketch in map(from_bytes, distinct) if not is_empty(sketch))
            finest = min(filled, key=lambda sketch: sketch.epsilon, default=None)
            if finest is not None:
                return Contents(False, finest)
            model = model or next(map(from_bytes, distinct), None)
    except F0Error:
        return Contents(hollow=False)  # reading the rows will name the fault
    return Contents(True, model)


def is_empty(sketch: Sketch) -> bool:
    return bool(SketchTable.of(array_of(sketch)).empty_rows()[0])


def signature(sketch: Sketch | None) -> str | None:
    """Equal for sketches of one kind and the same parameters."""
    return None if sketch is None else repr((sketch.name, sketch.parameters))


def sliding_windows(scans: Iterator[Scan], request: Request) -> Windows | None:
    """The windows that these files were all made with, if they overlap. Each file must show that
    itself: one whose windows do not overlap would leave gaps in those that are made of them."""
    found = None
    for scan in scans:
        edges = _first_edges(scan, request)
        if not len(edges):
            continue
        own = Windows.inferred(edges, request.typing.clock.zone)
        if own is None or own.overlap < 2 or found not in (None, own):
            return None
        found = own
    return found


def _first_edges(scan: Scan, request: Request) -> np.ndarray:
    """The distinct (start, end) of the windows in the first rows."""
    places = [matches(name, scan.names) for name in (START, END)]
    if all(places):
        wanted = Wanted(START, places[0][0]), Wanted(END, places[1][0])
        for batch in scan.batches(Span(0, None), Projection(wanted), Log()):
            if len(batch):
                return _edges_of(
                    StoredEdges((START, END), request.typing.clock.format, True)(batch)
                )
    return np.empty((0, 2), np.int64)


def _edges_of(batch: Batch) -> np.ndarray:
    start, end = batch.columns[START], batch.columns[END]
    dated = np.asarray(start.is_valid()) & np.asarray(end.is_valid())
    return np.unique(np.stack([seconds_of(start), seconds_of(end)], axis=1)[dated], axis=0)


def keys_with_folders(scan: Scan, folders: Sequence[str]) -> tuple[str, ...]:
    """Folders such as `day=…` are keys too."""
    return (*(name for name in folders if not matches(name, scan.names)), *scan.names)
