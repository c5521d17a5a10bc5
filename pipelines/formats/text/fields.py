"""Lines cut into fields by Arrow, for formats whose fields are never quoted."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import ENCODING_ADVICE


def lines_of(block: Block) -> pa.Array:
    """As bytes, without their ends."""
    offsets = np.append(block.starts, block.size).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(block.data)]
    return pc.binary_slice(pa.Array.from_buffers(pa.binary(), block.count, buffers), 0, -1)


class Fields:
    """Row i is the line at `positions[i]` of its block, and has `counts[i]` fields."""

    def __init__(self, lists: pa.Array, positions: np.ndarray, ascii: bool) -> None:
        self._lists, self.positions, self._ascii = lists, positions, ascii
        self.counts = pc.list_value_length(lists).to_numpy()

    def __len__(self) -> int:
        return len(self.positions)

    def column(self, place: int, faults: Faults) -> pa.Array:
        """As text; null where a line is too short, or the field is empty."""
        firsts = self._lists.offsets.to_numpy()[:-1]
        data = self._lists.values.take(pa.array(firsts + place, mask=self.counts <= place))
        try:
            return cells.trimmed(data.view(pa.string()) if self._ascii else data.cast(pa.string()))
        except pa.ArrowInvalid:
            texts = [cell and cell.decode(errors="replace") for cell in data.to_pylist()]
            for row in (row for row, text in enumerate(texts) if "\ufffd" in (text or "")):
                faults.setdefault(row, f"the text is not UTF-8: {ENCODING_ADVICE}")
            return cells.trimmed(pa.array([text or None for text in texts], pa.string()))

    def tails(self, place: int, rows: np.ndarray) -> tuple[pa.Array, pa.Array]:
        """As bytes, of these rows: the field at `place`, and a list of all those after it, however
        few times the line was cut at its tabs."""
        tab = pa.scalar(b"\t")
        whole = pc.binary_join(self._lists.take(rows), tab)
        cut = pc.split_pattern(whole, "\t", max_splits=place + 1)
        firsts, counts = cut.offsets.to_numpy()[:-1], pc.list_value_length(cut).to_numpy()
        field = cut.values.take(pa.array(firsts + place, mask=counts <= place))
        rest = cut.values.take(pa.array(firsts + place + 1, mask=counts <= place + 1))
        return field, pc.split_pattern(rest, "\t")
