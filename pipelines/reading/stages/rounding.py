"""Warns of long ids that a spreadsheet has rounded, so that several have become one."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.text.tokenisers.lines import has_pair

# A spreadsheet shows a number of 12 digits or more like 1.23457E+17, and saves it as it is shown.
_AS_SHOWN = r"^\d([.,]\d{1,9})?E\+(1[1-9]|[2-9]\d)$"
_KEPT_DIGITS = 15  # it holds no more, and writes zeros for the rest
_SAMPLE = 64
_TELLING_ZEROS = 6  # so many are no chance


@dataclass(frozen=True)
class NoteRounding:
    names: tuple[str, ...]

    def __call__(self, batch: Batch) -> Batch:
        for name in self.names:
            remarked = name in batch.remarks and batch.remarks[name].rounded
            if remarked or _look_rounded(batch.columns[name]):
                batch = batch.warning(
                    f"{batch.file.name}: {name!r} has long numbers that a spreadsheet seems to "
                    "have rounded, so distinct ids may be counted as one: export them again, as "
                    f"text (--type {name}=float says that they are no ids)"
                )
        return batch


def _look_rounded(column: Cells) -> bool:
    if isinstance(column, list) or not pa.types.is_string(column.type):
        return False
    return _has_shown(column) or _end_in_zeros(column)


def _has_shown(column: pa.Array) -> bool:
    """A look at its bytes, for E+, is far quicker than one at its cells."""
    _, offsets, data = column.buffers()
    edges = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    text = np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]]
    if not has_pair(text, ord("E"), ord("+")):
        return False
    candidates = column.filter(pc.match_substring(column, "E+"))
    return bool(pc.any(pc.match_substring_regex(candidates, _AS_SHOWN)).as_py())


def _end_in_zeros(column: pa.Array) -> bool:
    """Whether the long numbers among the first cells all do, past the digits that are kept."""
    texts = set(column[:_SAMPLE].drop_null().to_pylist())
    lost = "".join(text[_KEPT_DIGITS:] for text in texts if text.isdecimal())
    return len(lost) >= _TELLING_ZEROS and not lost.strip("0")
