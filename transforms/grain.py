"""Whether a collection holds tables of many keys, or single keys and values.

Beam's type hints cannot say: a `Map` or a `Filter` on the way may lose them. So each of our steps
marks its output, and a step looks for the nearest marks upstream. Where other steps lie between,
the elements themselves decide.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.table import SketchTable

Steps = Callable[[beam.PCollection], beam.PCollection]
_ATTRIBUTE = "f0beam_mark"


@dataclass(frozen=True)
class Mark:
    """What one of our steps knows of its output."""

    bulk: bool = False  # each element is a table of many keys
    merged: bool = False  # each key has one sketch
    partial: bool = False  # a key's sketches are parts of its answer, which have yet to be merged
    epsilon: float | None = None  # of the partial sketches, if the step made them


def marked(values: beam.PCollection, mark: Mark) -> beam.PCollection:
    setattr(values, _ATTRIBUTE, mark)
    return values


def mark_of(values: beam.PCollection) -> Mark | None:
    """None unless the collection comes straight from one of our steps."""
    mark: Mark | None = getattr(values, _ATTRIBUTE, None)
    return mark


def marks_upstream(values: beam.PCollection) -> list[Mark]:
    """Those of the nearest marked collections from which this one is made."""
    found: list[Mark] = []
    seen: set[int] = set()
    waiting = [values]
    while waiting:
        each = waiting.pop()
        if id(each) in seen:
            continue
        seen.add(id(each))
        if mark := mark_of(each):
            found.append(mark)
        elif getattr(each, "producer", None):
            waiting += each.producer.inputs
    return found


def is_bulk(values: beam.PCollection) -> bool:
    """Whether the elements are sure to be tables. A hint that says so is never wrong."""
    mark = mark_of(values)
    return mark.bulk if mark else values.element_type in (KeyedBatch, SketchTable)


def is_partial(values: beam.PCollection) -> bool:
    mark = mark_of(values)
    return mark is not None and mark.partial


def may_be_bulk(values: beam.PCollection) -> bool:
    return is_bulk(values) or any(mark.bulk for mark in marks_upstream(values))


def by_grain(values: beam.PCollection, of_tables: Steps, of_pairs: Steps) -> beam.PCollection:
    """Apply the steps that suit the elements. The two must use different labels."""
    if is_bulk(values):
        return of_tables(values)
    if not may_be_bulk(values):
        return of_pairs(values)
    tables, pairs = split_grains(values, "Grain")
    return (of_tables(tables), of_pairs(pairs)) | "Either" >> beam.Flatten()


def split_grains(values: beam.PCollection, label: str) -> tuple[beam.PCollection, beam.PCollection]:
    """The tables, and the other elements."""
    parts = []
    for bulk, name in ((True, "Tables"), (False, "Pairs")):
        only = beam.FlatMap(_of_grain, bulk).with_output_types(Any)
        parts.append(values | f"{label}{name}" >> only)
    return parts[0], parts[1]


def _of_grain(element: Any, bulk: bool) -> Iterator[Any]:
    if isinstance(element, KeyedBatch | SketchTable) == bulk:
        yield element
