"""Which answers differ from those that were last shown."""

import numpy as np
import pyarrow as pa

from f0beam.pipelines.results.tables import keys_of
from f0beam.sketches.estimate import NUMBERS
from f0beam.sketches.state.keys import KeyIndex


class Changes:
    """Of each key's answer it keeps only a hash."""

    def __init__(self) -> None:
        self._index = KeyIndex()
        self._shown = np.zeros(0, np.uint64)

    def among(self, answers: pa.Table) -> pa.Table:
        keys, known = keys_of(answers), len(self._shown)
        rows = self._index.number(keys) if keys else np.zeros(len(answers), np.int64)
        self._shown = np.pad(self._shown, (0, max(int(rows.max(initial=-1)) + 1 - known, 0)))
        numbers = {name: answers[name] for name in (*NUMBERS, "exact")}
        hashes, _ = KeyIndex().fingerprints_of(numbers)
        changed = (rows >= known) | (self._shown[rows] != hashes)
        self._shown[rows] = hashes
        return answers.filter(changed)
