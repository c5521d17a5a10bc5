"""Spares large tables the shuffle of a runner whose workers are threads of this process.

Beam's embedded runner copies each byte of a shuffle about ten times, under the GIL, and holds four
of the copies at once. So there a table waits in a depot, and only its ticket is shuffled.
"""

import uuid
import weakref
from dataclasses import dataclass

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions

from f0beam.sketches.table import SketchTable

_NAMES: weakref.WeakKeyDictionary[beam.Pipeline, str] = weakref.WeakKeyDictionary()
_DEPOTS: dict[str, dict[str, SketchTable]] = {}  # by name, and in each by ticket


@dataclass(frozen=True)
class Ticket:
    depot: str
    number: str

    def redeemed(self) -> SketchTable:
        """It serves once. That runner never tries a bundle again."""
        return _DEPOTS[self.depot].pop(self.number)


def depot_of(pipeline: beam.Pipeline) -> str | None:
    """The name of its depot, or None if its runner cannot use one. What a failed run leaves there
    goes with the pipeline."""
    if type(pipeline.runner).__name__ != "FnApiRunner":
        return None
    options = pipeline.options.view_as(DirectOptions)
    repeats = options.direct_runner_bundle_repeat or getattr(pipeline.runner, "_bundle_repeat", 0)
    if repeats or options.direct_running_mode != "in_memory":
        return None
    if pipeline not in _NAMES:
        name = _NAMES[pipeline] = uuid.uuid4().hex
        _DEPOTS[name] = {}
        weakref.finalize(pipeline, _DEPOTS.pop, name)
    return _NAMES[pipeline]


def leave(depot: str, table: SketchTable) -> Ticket | SketchTable:
    """The table itself, if this worker is in another process after all."""
    if depot not in _DEPOTS:
        return table
    ticket = Ticket(depot, uuid.uuid4().hex)
    _DEPOTS[depot][ticket.number] = table
    return ticket
