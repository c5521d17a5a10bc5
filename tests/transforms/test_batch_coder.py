"""Beam measures a sample of each step's elements, which must not copy the large ones."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.transforms.batch_coder import BatchCoder

ROWS = "user,key,day\n" + "".join(f"User{n},k{n % 3},2026-01-0{n % 2 + 1}\n" for n in range(60))
BY_DAY = "--column user --by key --time day --window 1d"


@pytest.mark.parametrize(
    "call",
    [
        "count a.csv --column user --by key --ignore-case",
        f"count a.csv {BY_DAY} --cumulative --save again.parquet",
        "merge days.parquet --by key",
        "retention days.parquet",
    ],
)
def test_nothing_large_is_pickled_on_the_embedded_runner(f0, monkeypatch, call):
    f0.file("a.csv", ROWS)
    f0.by_key(*f"count a.csv {BY_DAY} --save days.parquet".split())
    pickled = []

    def noted(own, protocol):
        pickled.append(type(own))
        return object.__reduce_ex__(own, protocol)

    monkeypatch.setattr(SketchTable, "__reduce_ex__", noted)
    monkeypatch.setattr(KeyedBatch, "__reduce_ex__", noted)
    assert f0.by_key(*call.split())
    assert pickled == []


def test_a_table_is_measured_at_about_its_encoded_size():
    table = SketchTable(Recipe.named("minimum", Parameters(0.05, 0.05, 0)))
    values = np.arange(50_000)
    table.add(KeyedBatch({"k": pa.array(values % 50)}, RowBatch(pa.array(values))))
    coder = BatchCoder()
    copy = coder.decode(coder.encode(table))
    assert copy.encoded() == table.encoded()
    assert coder.estimate_size(copy) == pytest.approx(len(pickle.dumps(copy)), rel=0.1)
