"""Theta sketches as other engines hand them over."""

import base64
import json
import struct

import datasketches as ds
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import within

from f0beam.sketches import Minimum


def theirs(size, lg_k=12, p=1.0):
    sketch = ds.update_theta_sketch(lg_k, p)
    for value in range(size):
        sketch.update(value)
    return sketch.compact().serialize()


@pytest.mark.parametrize("size", [0, 300, 50_000])
def test_old_versions_and_padding(size):
    data = theirs(size)
    sketch = ds.compact_theta_sketch.deserialize(data)
    body = struct.pack("<IfQ", sketch.num_retained, 1, sketch.theta64) + b"".join(
        struct.pack("<Q", h) for h in sketch
    )
    for other in (
        bytes([3, 1, 3, 0, 0, 0, 0, 0]) + body,
        bytes([3, 2, 3, 0, 0, 0]) + data[6:8] + body,
        data + bytes(24),
    ):
        assert ds.compact_theta_sketch.deserialize(other).get_estimate() == sketch.get_estimate()
        assert Minimum.from_theta(other) == Minimum.from_theta(data)


def test_no_hashes_under_a_theta_below_1():
    data = theirs(3, p=0.001)
    assert ds.compact_theta_sketch.deserialize(data).num_retained == 0
    estimate = Minimum.from_theta(data).estimate()
    assert not estimate.exact and estimate.value == 0 and estimate.upper > 1000


def test_a_small_sketch_coarsens_only_its_own_key(f0):
    cells = {"large": theirs(50_000), "none": None, "small": theirs(50_000, 6)}
    texts = {key: cell and base64.b64encode(cell).decode() for key, cell in cells.items()}
    pq.write_table(pa.table({"k": list(cells), "theta": list(cells.values())}), "t.parquet")
    f0.file("t.csv", "k,theta\n" + "".join(f"{key},{text or ''}\n" for key, text in texts.items()))
    f0.file(
        "t.jsonl",
        "".join(json.dumps({"k": key, "theta": text}) + "\n" for key, text in texts.items()),
    )
    for name in ("t.parquet", "t.csv", "t.jsonl"):
        large, none, small = rows = f0.rows("import", name, "--save", "s.parquet")
        assert large["epsilon"] == 0.05 < small["epsilon"] and none["estimate"] == 0
        assert within(large["estimate"], 50_000) and f0.rows("merge", "s.parquet") == rows
    assert "too small" in f0("import", "t.parquet").err


def test_exporting_integers_from_2_to_the_63_warns(f0):
    for value, warned in ((2**63 - 1, False), (2**63, True)):
        pq.write_table(pa.table({"v": pa.array([value], pa.uint64())}), "a.parquet")
        f0.count("a.parquet", "--save", "s.parquet")
        assert ("2^63" in f0("export", "s.parquet", "--save", "t.parquet").err) == warned


def test_hexadecimal_as_each_database_writes_it(f0):
    spellings = ["{}", "\\x{}", "0x{}"]
    texts = [each.format(theirs(n + 1).hex()) for n, each in enumerate(spellings)]
    texts += [theirs(4).hex(" "), theirs(5).hex().upper()]
    pq.write_table(pa.table({"k": list("abcde"), "theta": texts}), "t.parquet")
    assert [row["estimate"] for row in f0.rows("import", "t.parquet")] == [1, 2, 3, 4, 5]
    f0.file("t.csv", f"k,theta\na,{texts[0]}\nb,{texts[0][:-1]}\n")
    assert "t.csv, line 3: the sketch is neither" in f0.error("import", "t.csv")


def test_a_part_without_rows_among_sketches_as_text(f0):
    table = pa.table({"k": ["a"], "theta": [theirs(3).hex()]})
    pq.write_table(table[:0], "part-0.parquet")
    pq.write_table(table, "part-1.parquet")
    assert f0.by_key("import", "part-*.parquet") == {("a",): 3}
    pq.write_table(table.rename_columns(["k", "users"])[:0], "other.parquet")
    assert "--column names one" in f0.error("import", "other.parquet")
    assert f0.rows("import", "other.parquet", "--column", "users") == []
