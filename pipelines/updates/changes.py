"""Which answers differ from those that were last shown."""

import numpy as np
import pyarrow as pa

from f0beam.pipelines.results.tables import keys_of
from f0beam.sketches.estimate import GROUPING, NUMBERS, RANK
from f0beam.sketches.state.keys import KeyIndex
from f0beam.sketches.subtotals import GROUPING_KEY


class Changes:
    """Of each key's answer it keeps only a hash. A ranking is shown whole, if any of it differs."""

    def __init__(self) -> None:
        self._index = KeyIndex()
        self._shown = np.zeros(0, np.uint64)
        self._ranking: pa.Table | None = None

    def among(self, answers: pa.Table) -> pa.Table:
        if RANK in answers.column_names:
            same = self._ranking is not None and answers.equals(self._ranking)
            self._ranking = answers
            return answers[:0] if same else answers
        keys, known = dict(keys_of(answers)), len(self._shown)
        if GROUPING in answers.column_names:
            keys[GROUPING_KEY] = answers[GROUPING]
        rows = self._index.number(keys) if keys else np.zeros(len(answers), np.int64)
        self._shown = np.pad(self._shown, (0, max(int(rows.max(initial=-1)) + 1 - known, 0)))
        numbers = {name: answers[name] for name in (*NUMBERS, "exact")}
        hashes, _ = KeyIndex().fingerprints_of(numbers)
        changed = (rows >= known) | (self._shown[rows] != hashes)
        self._shown[rows] = hashes
        return answers.filter(changed)
