"""Seeded inputs. Files are made once, under names that say what they hold."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from f0beam.pipelines.formats.formulas.dimacs import DimacsScan
from f0beam.pipelines.formats.scan import Log, Sought
from f0beam.pipelines.reading.opening import open_scan
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.sources.listing import find
from f0beam.sketches import Bits, Cnf, Dnf

_CHUNK = 1_000_000
Columns = Callable[[np.random.Generator, int], dict[str, object]]


def _write(path: Path, rows: int, columns: Columns, delimiter: str = ",") -> Path:
    def tables() -> Iterator[pa.Table]:
        rng = np.random.default_rng(0)
        return (
            pa.table(columns(rng, min(_CHUNK, rows - first))) for first in range(0, rows, _CHUNK)
        )

    if not path.exists():
        draft, schema = path.with_suffix(".draft"), next(tables()).schema
        options = pa.csv.WriteOptions(
            include_header=path.suffix == ".csv", delimiter=delimiter, quoting_style="none"
        )
        parquet = path.suffix == ".parquet"
        with (
            pq.ParquetWriter(draft, schema)
            if parquet
            else pa.csv.CSVWriter(str(draft), schema, write_options=options) as writer
        ):
            for table in tables():
                writer.write_table(table)
        draft.rename(path)
    return path


def _joined(separator: str, *parts: np.ndarray | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*(pa.array(p).cast(pa.string()) for p in parts), separator)


def strings(rng: np.random.Generator, rows: int) -> pa.Array:
    """Of 20 bytes each."""
    return _joined("", pa.repeat("user-", rows), 10**14 + rng.integers(0, 10**8, rows))


def parquet(folder: Path, rows: int, keys: int = 0, bits: int = 40) -> Path:
    def columns(rng: np.random.Generator, size: int) -> dict[str, object]:
        values: dict[str, object] = {"value": rng.integers(0, 2**bits, size)}
        return values | ({"key": rng.integers(0, keys, size)} if keys else {})

    return _write(folder / f"rows{rows}-keys{keys}-bits{bits}.parquet", rows, columns)


def text_parquet(folder: Path, rows: int) -> Path:
    return _write(
        folder / f"strings{rows}.parquet", rows, lambda rng, n: {"value": strings(rng, n)}
    )


def _words(prefix: str, numbers: np.ndarray) -> pa.Array:
    return _joined("", pa.repeat(prefix, len(numbers)), numbers)


def _orders(rng: np.random.Generator, size: int) -> dict[str, object]:
    """20 columns, as a table of orders has them: ids, codes, amounts, times and flags."""

    def below(count: int) -> np.ndarray:
        return rng.integers(0, count, size)

    seconds = 1_767_225_600 + below(365 * 86_400)
    return {
        "order_id": below(2**62),
        "user_id": below(2_000_000),
        "product_id": below(50_000),
        "shop_id": below(300).astype(np.int32),
        "quantity": below(10).astype(np.int32),
        "status": below(5),
        "price": below(20_000) / 100,
        "weight": rng.random(size),
        "discount": pa.array(below(20) / 20, mask=below(4) > 0),
        "placed": pa.array(seconds * 10**6, pa.timestamp("us", "UTC")),
        "day": pa.array((seconds // 86_400).astype(np.int32), pa.date32()),
        "gift": below(10) == 0,
        "session": strings(rng, size),
        "mail": _words("customer@example.org+", below(2_000_000)),
        "path": _words("/shop/items/", below(20_000)),
        "city": _words("city ", below(3000)),
        "country": _words("c", below(50)),
        "device": _words("device ", below(4)),
        "currency": _words("money ", below(12)),
        "coupon": pc.if_else(below(10) > 0, None, _words("SAVE", below(200))),
    }


def orders(folder: Path, rows: int, ending: str = "parquet", names: Sequence[str] = ()) -> Path:
    """With only the columns of these `names`, if any."""

    def columns(rng: np.random.Generator, size: int) -> dict[str, object]:
        return {n: own for n, own in _orders(rng, size).items() if n in names or not names}

    return _write(folder / f"orders{rows}-{len(names)}.{ending}", rows, columns)


def alike(folder: Path, rows: int, kind: str, distinct: int) -> Path:
    """20 columns of integers or of text, each drawn from so many values."""

    def column(rng: np.random.Generator, size: int) -> object:
        numbers = rng.integers(0, distinct, size)
        return numbers if kind == "integers" else _words("value-", numbers)

    def columns(rng: np.random.Generator, size: int) -> dict[str, object]:
        return {f"c{place}": column(rng, size) for place in range(20)}

    return _write(folder / f"alike{rows}-{kind}-{distinct}.parquet", rows, columns)


def csv(folder: Path, rows: int) -> Path:
    """About 62 bytes a row."""

    def columns(rng: np.random.Generator, size: int) -> dict[str, object]:
        return {
            "time": (1_700_000_000 + rng.integers(0, 10**7, size)).astype("M8[s]"),
            "visitor": strings(rng, size),
            "country": rng.choice(["NO", "DE", "BR", "JP"], size),
            "page": _joined("/", pa.repeat("/item", size), rng.integers(0, 10**5, size)),
            "price": rng.integers(0, 10**4, size) / 100,
        }

    return _write(folder / f"visits{rows}.csv", rows, columns)


def _events(first: int, size: int, rows: int) -> pa.Table:
    """Some of a month's rows, which are in order of time. A user has ten on average, in up to eight
    sessions and one country. One row in twenty is a purchase, and a few pages get most visits."""
    rng = np.random.default_rng(first)
    user = rng.integers(0, max(rows // 10, 1), size)
    microseconds = 10**6 * (1_767_225_600 + np.arange(first, first + size) * 30 * 86_400 // rows)
    country = np.minimum(user % 197, user % 199)
    codes = pa.array([chr(65 + number // 14) + chr(65 + number % 14) for number in range(197)])
    event = rng.choice(3, size, p=[0.8, 0.15, 0.05])
    return pa.table(
        {
            "time": pa.array(microseconds, pa.timestamp("us")),
            "user": user,
            "session": _words("s-", (8 * user + rng.integers(0, 8, size)) * 2_147_483_647),
            "country": codes.take(country),
            "event": pa.array(["view", "click", "buy"]).take(event),
            "page": _words("/item/", (100_000 * rng.power(1 / 3, size)).astype(np.int64)),
        }
    )


def events(folder: Path, rows: int, ending: str) -> Path:
    """Parquet's ending starts with its codec, as in `zstd.parquet`. DuckDB writes the texts."""
    path = folder / f"events{rows}.{ending}"
    if path.exists():
        return path
    draft = folder / f"draft.{ending}"
    if ending.endswith(".parquet"):
        schema, codec = _events(0, 1, rows).schema, ending.removesuffix(".parquet")
        with pq.ParquetWriter(draft, schema, compression=codec) as writer:
            for first in range(0, rows, _CHUNK):
                writer.write_table(_events(first, min(_CHUNK, rows - first), rows))
    else:
        duckdb.execute(f"copy (from '{events(folder, rows, 'zstd.parquet')}') to '{draft}'")
    return draft.rename(path)


def cidr(folder: Path, rows: int) -> Path:
    def columns(rng: np.random.Generator, size: int) -> dict[str, object]:
        prefix = rng.integers(22, 33, size)
        address = rng.integers(0, 2**32, size) >> (32 - prefix) << (32 - prefix)
        return {
            "block": _joined(
                "/", _joined(".", *(address >> s & 255 for s in (24, 16, 8, 0))), prefix
            )
        }

    return _write(folder / f"blocks{rows}.ip", rows, columns)


def bed(folder: Path, rows: int) -> Path:
    def columns(rng: np.random.Generator, size: int) -> dict[str, object]:
        start = rng.integers(0, 125_000_000, size)
        names = _joined("", pa.repeat("chr", size), rng.integers(1, 25, size))
        return {"chrom": names, "start": start, "end": start + rng.integers(50, 500, size)}

    return _write(folder / f"reads{rows}.bed", rows, columns, "\t")


def terms(variables: int, widths: np.ndarray, seed: int = 0) -> list[list[int]]:
    rng = np.random.default_rng(seed)
    return [
        ((rng.choice(variables, w, replace=False) + 1) * rng.choice((1, -1), w)).tolist()
        for w in widths
    ]


def dimacs(folder: Path, name: str, formula: Dnf, variables: int) -> Path:
    path = folder / f"{name}.dnf"
    path.write_text(formula.to_dimacs(variables))
    return path


def read_formula(path: Path) -> tuple[Cnf | Dnf, Bits]:
    scan = open_scan(find([str(path)]).files[0], Request(), Sought())
    assert isinstance(scan, DimacsScan) and scan.universe is not None
    return scan.whole(Log()), scan.universe
