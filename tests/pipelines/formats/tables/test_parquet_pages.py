"""Pages that our kernels decode give what Arrow's reader gives, whoever wrote or damaged them."""

import random

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, read

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.tables import parquet_groups, parquet_pages
from f0beam.pipelines.formats.tables.parquet_groups import PagedGroups

pytestmark = pytest.mark.usefixtures("folder")
TYPES = [
    *(pa.int32(), pa.uint32(), pa.int64(), pa.uint64(), pa.float32(), pa.float64(), pa.date32()),
    *(pa.timestamp("ms"), pa.timestamp("ns", "Europe/Oslo"), pa.string(), pa.binary()),
]


def column(rng, of, rows, distinct, nulls):
    """With runs of one value among the others."""
    numbers = rng.integers(0, distinct, rows)
    numbers[rows // 3 : rows // 2] = numbers[0]
    mask = rng.random(rows) < nulls
    mask[rows // 2 : rows // 2 + int(600 * nulls)] = True
    if of in (pa.string(), pa.binary()):
        return pa.array([f"{n}é" * (n % 37) for n in numbers.tolist()], pa.string(), mask).cast(of)
    spread = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(2)
    bits = spread.astype(f"u{of.bit_width // 8}") >> (2 if pa.types.is_floating(of) else 0)
    return pa.array(bits, mask=mask).view(of)


def table_of(seed, rows=5000, types=TYPES):
    rng = np.random.default_rng(seed)
    columns = [
        column(rng, of, rows, rng.choice([1, 2, 200, 700, 10**6]), rng.choice([0, 0, 0.01, 0.9]))
        for of in types
    ]
    fields = [
        pa.field(f"c{place}", each.type, bool(each.null_count or rng.random() < 0.5))
        for place, each in enumerate(columns)
    ]
    return pa.table(columns, pa.schema(fields))


def by_pages(path, rows, names=None):
    with pa.OSFile(path) as stream:
        table = pq.ParquetFile(stream, page_checksum_verification=True)
        names = names or table.schema_arrow.names
        reader = PagedGroups(table, stream, names)
        batches = [b for g in range(table.num_row_groups) for b in reader.batches(g, rows)]
    assert max(map(len, batches)) <= rows
    for batch in batches:
        batch.validate()
    return pa.table({n: pa.chunked_array([cells.decoded(b[n]) for b in batches]) for n in names})


def assert_read_as_by_arrow(path, rows, names=None):
    expected = pq.ParquetFile(path).read(names)
    found = by_pages(path, rows, names)
    for name in found.column_names:
        assert found[name].equals(expected[name]), name


@pytest.fixture
def without_arrow(monkeypatch):
    monkeypatch.delattr(PagedGroups, "_by_arrow")


@pytest.mark.parametrize("seed", range(24))
def test_every_type_and_layout(seed, without_arrow):
    rng = random.Random(seed)
    pq.write_table(
        table_of(seed),
        "a",
        row_group_size=rng.choice([2600, 5000]),
        compression=rng.choice(["zstd", "snappy"]),
        use_dictionary=rng.random() < 0.8,
        dictionary_pagesize_limit=rng.choice([2000, 1 << 20]),
        data_page_size=rng.choice([1, 1 << 20]),
        write_batch_size=rng.choice([333, 1024]),
        write_statistics=rng.random() < 0.5,
        write_page_checksum=rng.random() < 0.5,
    )
    assert_read_as_by_arrow("a", rng.choice([97, 1024, 10_000]))


@pytest.mark.parametrize("codec", ["zstd", "snappy"])
def test_the_files_of_other_writers(codec, without_arrow):
    given = table_of(0, 9000, [pa.int32(), pa.int64(), pa.float64(), pa.string()] * 3)
    duckdb.from_arrow(given).write_parquet("duckdb", compression=codec)
    assert_read_as_by_arrow("duckdb", 4000)
    pl.from_arrow(given.select([0, 1, 2])).write_parquet("polars", compression=codec)
    assert_read_as_by_arrow("polars", 4000)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"data_page_version": "2.0"},
        {"compression": "gzip"},
        {"compression": "none"},
        {"use_dictionary": False, "column_encoding": {"n": "DELTA_BINARY_PACKED"}},
        {"use_deprecated_int96_timestamps": True},
        {"data_page_size": 1, "write_batch_size": 3},
    ],
)
def test_arrow_reads_the_other_columns_beside_them(options):
    numbers = np.arange(3000)
    columns = {
        "n": numbers,
        "byte": numbers.astype(np.int8),
        "flag": numbers % 2 == 0,
        "time": pa.array(numbers, pa.timestamp("us")),
        "list": [[n] * (n % 3) for n in range(3000)],
        "struct": [{"n": -n} for n in range(3000)],
        "nothing": pa.nulls(3000, pa.string()),
        "text": pa.array(numbers).cast(pa.string()),
    }
    pq.write_table(pa.table(columns), "a", **options)
    assert_read_as_by_arrow("a", 700)
    assert_read_as_by_arrow("a", 700, ["n"])


def test_arrow_goes_on_from_a_batch_that_is_too_large_or_a_group_that_is(monkeypatch):
    texts = ["short"] * 3000 + ["long" * 100] * 3000
    options = {"use_dictionary": False, "data_page_size": 1, "write_batch_size": 500}
    pq.write_table(pa.table({"text": texts, "n": np.arange(6000)}), "a", **options)
    monkeypatch.setattr(parquet_pages, "_MOST_BYTES", 100_000)
    assert_read_as_by_arrow("a", 700)
    monkeypatch.setattr(parquet_groups, "_MOST_HELD", 1000)
    assert_read_as_by_arrow("a", 700)


def or_refusal(reader):
    """The scan refuses a file that gives too few rows."""
    try:
        table = reader()
    except (OSError, pa.ArrowException, ValueError):
        return None
    return table.to_pydict() if len(table) == 900 else None


@pytest.mark.skipif(pa.__version__.startswith("16."), reason="its reader crashes on some damage")
@pytest.mark.parametrize("checksums", [False, True])
@pytest.mark.parametrize("codec", ["zstd", "snappy"])
def test_damage_is_harmless_or_is_met_as_arrow_meets_it(codec, checksums, tmp_path):
    options = {"data_page_size": 1, "write_batch_size": 300, "dictionary_pagesize_limit": 1500}
    given = table_of(5, 900, [pa.int64(), pa.binary(), pa.int32(), pa.binary()])
    pq.write_table(given, "a", compression=codec, write_page_checksum=checksums, **options)
    sound, rng, refused = (tmp_path / "a").read_bytes(), random.Random(0), 0
    pages_end = len(sound) - 8 - int.from_bytes(sound[-8:-4], "little")
    for _ in range(150):
        damaged = bytearray(sound)
        damaged[rng.randrange(4, pages_end)] ^= rng.choice([1, 2, 16, 128, 255])
        (tmp_path / "b").write_bytes(damaged)
        arrow = pq.ParquetFile("b", page_checksum_verification=True)
        expected = or_refusal(lambda arrow=arrow: pa.Table.from_batches(arrow.iter_batches()))
        found = or_refusal(lambda: by_pages("b", 1000))
        assert found in (expected, given.to_pydict())
        refused += expected is None
    assert refused > 10


def test_a_count_of_a_large_file_and_of_its_damaged_copy(tmp_path, monkeypatch):
    decoded, rows = [], parquet_pages.Chunk.rows
    monkeypatch.setattr(parquet_pages.Chunk, "rows", lambda *a: decoded.append(a[2]) or rows(*a))
    values = np.random.default_rng(0).integers(0, 1500, 70_000)
    pq.write_table(pa.table({"n": values}), "a.parquet", write_page_checksum=True)
    assert read("a.parquet").count == 1500 and 70_000 in decoded
    damaged = bytearray((tmp_path / "a.parquet").read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "b.parquet").write_bytes(damaged)
    assert "b.parquet cannot be read, or is damaged" in error("b.parquet")
