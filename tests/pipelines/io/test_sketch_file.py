import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines.io import sketch_file
from f0beam.sketches.rows import Hints


def test_rows_that_lie_over_2_gib_into_their_table_are_written():
    """The zeros before them are never touched, and so take no memory."""
    far = 1 << 31
    data = np.zeros(far + 6, np.uint8)
    data[far:] = list(b"onetwo")
    buffers = [None, pa.py_buffer(np.array([0, far, far + 3, far + 6])), pa.py_buffer(data)]
    whole = pa.table(
        {"k": [0, 1, 2], "sketch": pa.Array.from_buffers(pa.large_binary(), 3, buffers)}
    )
    stream = io.BytesIO()
    sketch_file.write(stream, sketch_file.Contents(whole.schema, [whole.slice(1)], Hints()))
    assert pq.read_table(stream).to_pydict() == {"k": [1, 2], "sketch": [b"one", b"two"]}
