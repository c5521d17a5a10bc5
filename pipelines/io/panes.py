"""A folder of sketches, with a file for each of Beam's windows and panes.

A second GroupByKey would inherit the input's trigger, and might hold a pane back or drop it. So
each part takes its pane along as a value, into the global window, where nothing is ever late.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import PaneInfoTiming

from f0beam.pipelines.formats.stored import PANE
from f0beam.pipelines.io import atomic, sketch_file
from f0beam.pipelines.io.parts import Held, Part, Parts, joined
from f0beam.pipelines.io.sketch_file import Contents
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches import F0Error
from f0beam.sketches.windows import END, INSTANT, START
from f0beam.transforms.gather import Gatherer

_ON_TIME = "on-time"
_TIMINGS = {PaneInfoTiming.EARLY: "early", PaneInfoTiming.LATE: "late"}
_MICROS = 10**6
_YEAR_ONE = -62_135_596_800 * _MICROS
_DIGEST_LETTERS = 32


@dataclass(frozen=True)
class _Pane:
    """`edges` are its window's, in microseconds. The global window has none."""

    edges: tuple[int, ...]
    firing: str

    @property
    def undated(self) -> bool:
        """An element that was given no timestamp has Beam's least, long before any calendar."""
        return any(edge < _YEAR_ONE for edge in self.edges)

    @property
    def name(self) -> str:
        return "-".join([*map(_spelt, () if self.undated else self.edges), self.firing])


def _spelt(micros: int) -> str:
    """In the basic form of ISO 8601, since not every file system allows a colon."""
    text = str(np.datetime64(micros, "us")).removesuffix(".000000")
    return text.replace("-", "").replace(":", "") + "Z"


def _with_pane(
    element: Any,
    bounded: bool,
    window: Any = beam.DoFn.WindowParam,
    pane: Any = beam.DoFn.PaneInfoParam,
) -> tuple[_Pane, Any]:
    """The panes of a bounded input are all there at once, so a window's share one file."""
    edges = () if isinstance(window, GlobalWindow) else (window.start.micros, window.end.micros)
    if bounded or pane.timing not in _TIMINGS:
        return _Pane(edges, _ON_TIME), element
    return _Pane(edges, f"{_TIMINGS[pane.timing]}-{pane.index}"), element


class _PartsOfPanes(Gatherer[dict[_Pane, Held]]):
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def start(self) -> dict[_Pane, Held]:
        return {}

    def add(self, state: dict[_Pane, Held], element: tuple[_Pane, Any]) -> bool:
        pane, sketches = element
        return self._parts.add(state.setdefault(pane, Held()), sketches)

    def emit(self, state: dict[_Pane, Held]) -> Iterator[tuple[str, tuple[_Pane, Part]]]:
        for pane, held in state.items():
            yield from ((pane.name, (pane, part)) for part in self._parts.emit(held))


@dataclass(frozen=True)
class PaneFolder:
    """A file's name ends in a digest of its bytes. So a retry writes the same file again, and no
    other firing or later run of the pipeline can replace it."""

    path: str
    storage: Storage

    def write(self, entries: Iterable[tuple[_Pane, Part]]) -> str:
        """The parts of one pane. Returns the file's path."""
        panes, parts = zip(*entries, strict=True)
        contents = _with_edges(joined(parts, None), panes[0])
        if not is_remote(self.path):
            os.makedirs(self.path, exist_ok=True)
        with tempfile.TemporaryFile() as spool:
            sketch_file.write(spool, replace(contents, notes={PANE: panes[0].firing}))
            spool.seek(0)
            digest = hashlib.file_digest(spool, "sha256").hexdigest()[:_DIGEST_LETTERS]
            path = f"{self.path}/{panes[0].name}-{digest}.parquet"
            spool.seek(0)
            with atomic.writing(path, self.storage) as stream:
                shutil.copyfileobj(spool, stream)
        return path


def _with_edges(contents: Contents, pane: _Pane) -> Contents:
    """Sketches that have windows among their keys keep those."""
    lacking = [name for name in (START, END) if name not in contents.schema.names]
    if not pane.edges or not lacking:
        return contents
    if len(lacking) == 1:
        raise F0Error(
            f"the keys lack {lacking[0]}: name both {START} and {END}, or neither, so that "
            "WriteSketches adds those of Beam's windows"
        )
    if pane.undated:
        raise F0Error(
            f"the elements have no timestamps, so their window has no {START}: give them some "
            "before WindowInto"
        )
    instants = pa.array(pane.edges, pa.timestamp("us", "UTC"))
    if not any(edge % _MICROS for edge in pane.edges):
        instants = instants.cast(INSTANT)

    def widened(table: pa.Table) -> pa.Table:
        for name, instant in zip(lacking, instants, strict=True):
            table = table.add_column(table.num_columns - 1, name, pa.repeat(instant, len(table)))
        return table

    schema = widened(contents.schema.empty_table()).schema
    return replace(contents, schema=schema, tables=map(widened, contents.tables))


class _WriteStreamFn(beam.DoFn):
    """The keys of a window are on time together, so their parts wait for its end, and share a
    file. An early or a late pane is written at once."""

    _WAITING = userstate.BagStateSpec("waiting", beam.coders.PickleCoder())
    _END = userstate.TimerSpec("end", TimeDomain.WATERMARK)
    _BAG = beam.DoFn.StateParam(_WAITING)
    _TIMER = beam.DoFn.TimerParam(_END)

    def __init__(self, folder: PaneFolder) -> None:
        super().__init__()
        self._folder = folder

    def process(
        self, named: tuple[str, Any], waiting: Any = _BAG, end: Any = _TIMER
    ) -> Iterator[str]:
        pane, _ = entry = named[1]
        if pane.edges and pane.firing == _ON_TIME:
            waiting.add(entry)
            end.set(Timestamp(micros=pane.edges[1]))
        else:
            yield self._folder.write([entry])

    @userstate.on_timer(_END)
    def at_the_end(self, waiting: Any = _BAG) -> Iterator[str]:
        if entries := list(waiting.read()):
            yield self._folder.write(entries)
        waiting.clear()


def _write_group(group: tuple[str, Iterable[Any]], folder: PaneFolder) -> str:
    return folder.write(group[1])


def _check_sessions(windowing: beam.Windowing) -> None:
    once = windowing.triggerfn == DefaultTrigger() and windowing.allowed_lateness == 0
    if windowing.windowfn.is_merging() and not once:
        raise F0Error(
            "WriteSketches cannot store early or late panes of session windows, whose "
            f"{START} and {END} may yet change: use the default trigger, and allow no lateness"
        )


def write_panes(sketches: beam.PCollection, parts: Parts, folder: PaneFolder) -> beam.PCollection:
    """Returns the paths of the files, in the global window."""
    _check_sessions(sketches.windowing)
    label = beam.Map(_with_pane, sketches.is_bounded).with_output_types(Any)
    labelled = sketches | "Panes" >> label
    gather = _PartsOfPanes(parts).over(labelled).with_output_types(tuple[str, Any])
    named = labelled | "Parts" >> gather | "Global" >> beam.WindowInto(GlobalWindows())
    if sketches.is_bounded:
        write = beam.Map(_write_group, folder).with_input_types(Any, Any)
        return named | beam.GroupByKey() | "Write" >> write
    return named | "Write" >> beam.ParDo(_WriteStreamFn(folder))
