"""Object stores: moto here, and SeaweedFS too in .ci/run."""

import importlib.util
import itertools
import uuid
from pathlib import Path

import boto3
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import stores
from deltalake import DeltaTable, write_deltalake
from truth import stored

from f0beam.pipelines.sources import remote


@pytest.fixture(scope="module", params=["moto", pytest.param("seaweed", marks=pytest.mark.cluster)])
def proxy(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in stores.ENVIRONMENT.items():
            patch.setenv(name, value)
        patch.setattr(remote, "_PAUSES", (0.01,) * 5)
        with getattr(stores, request.param)(tmp_path_factory.mktemp("store")) as port:
            yield (proxy := stores.Proxy(port))
            proxy.shutdown()


class Bucket:
    def __init__(self, proxy):
        self.name, self.flags = uuid.uuid4().hex, ["--s3_endpoint_url", proxy.url]
        self.client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{proxy.target}")
        self.client.create_bucket(Bucket=self.name)
        self.url = f"s3://{self.name}"

    def upload(self, top):
        for path in filter(Path.is_file, [Path(top), *Path(top).rglob("*")]):
            self.client.put_object(Bucket=self.name, Key=str(path), Body=path.read_bytes())
        return f"{self.url}/{top}"

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def keys(self):
        return [each["Key"] for each in self.client.list_objects_v2(Bucket=self.name)["Contents"]]


@pytest.fixture
def s3(proxy):
    proxy.fault = lambda method, path: None
    return Bucket(proxy)


def test_count_save_output_and_merge(f0, s3):
    f0.file("a.csv", "k,v\n" + "".join(f"{n % 3},{n}\n" for n in range(20_000)))
    words = "--column", "v", "--by", "k", "--split-bytes", 50_000
    rows = f0.rows("count", "a.csv", *words, "--save", "a.parquet", "--output", "out.csv")
    outputs = "--save", f"{s3.url}/s.parquet", "--output", f"{s3.url}/out.csv"
    shared = "--temp_location", f"{s3.url}/tmp"
    assert f0.rows("count", s3.upload("a.csv"), *words, *outputs, *shared, *s3.flags) == rows
    assert stored(f0.file("s.parquet", s3.get("s.parquet"))) == stored("a.parquet")
    assert s3.get("out.csv") == Path("out.csv").read_bytes()
    assert f0.rows("merge", f"{s3.url}/s.parquet", *s3.flags) == rows
    assert len(f0.rows("inspect", f"{s3.url}/s.parquet", *s3.flags)) == 3
    assert s3.keys() == ["a.csv", "out.csv", "s.parquet"]
    assert "no file matches" in f0.error("count", f"{s3.url}/none.csv", *s3.flags)
    assert "s3://nowhere/a.csv" in f0.error("count", "s3://nowhere/a.csv", *s3.flags)


@pytest.mark.long
def test_a_remote_path_selects_the_files_that_a_local_one_does(f0, s3):
    for name in ("a", "x[1]", "x1", "_old", ".hid", "sub/b", "sub/deep/c", "_tmp/d", "k=1/e"):
        Path("t", name).parent.mkdir(parents=True, exist_ok=True)
        f0.file(f"t/{name}.csv", "v\nword\n")
    f0.file("t2/other.csv", "v\nword\n")
    s3.upload("t"), s3.upload("t2")
    for pattern in (
        "t",
        "t/",
        "t/*",
        "t/*.csv",
        "t/**/*.csv",
        "t/**",
        "t/x[1].csv",
        "t/*/",
        "t/_old.csv",
        "t*/[ao]*",
    ):
        local = f0.by_key("count", pattern, "--by", "file")
        found = f0.by_key("count", f"{s3.url}/{pattern}", "--by", "file", *s3.flags)
        assert (
            [key.removeprefix(f"{s3.url}/") for (key,) in found] == [k for (k,) in local] != []
        ), pattern


def test_only_the_wanted_column_and_days_are_fetched(f0, s3, proxy):
    rng, days = np.random.default_rng(0), np.arange(200_000) // 2000
    columns = {name: rng.integers(0, 2**62, len(days)) for name in "abc"}
    pq.write_table(pa.table(columns | {"day": days}), "a.parquet", row_group_size=2000)
    footer, url = pq.read_metadata("a.parquet"), s3.upload("a.parquet")
    column = sum(footer.row_group(g).column(1).total_compressed_size for g in range(100))
    proxy.sent = 0
    assert f0.count(url, "--column", "b", *s3.flags) == f0.count("a.parquet", "--column", "b")
    assert column < proxy.sent < 1.05 * column + footer.serialized_size
    proxy.sent = 0
    assert f0.count(url, "--column", "b", "--where", "day=7", *s3.flags) == 2000
    assert proxy.sent < 0.011 * column + footer.serialized_size
    pq.write_to_dataset(pa.table(columns | {"day": days}), "lake", ["day"])
    url, proxy.sent = s3.upload("lake"), 0
    assert f0.count(url, "--column", "b", "--where", "day=7", *s3.flags) == 2000
    assert proxy.sent < 0.012 * column


@pytest.mark.parametrize("fault", ["503", "reset", "short"])
@pytest.mark.long
def test_passing_faults_change_nothing(f0, s3, proxy, fault):
    f0.file("t/a.csv", "v\n" + "".join(f"{n}\n" if n % 5000 else "bad\n" for n in range(1, 30_000)))
    pq.write_table(pa.table({"v": range(25_000, 40_000)}), "t/b.parquet", row_group_size=5000)
    words = "--column", "v", "--type", "integer", "--skip-bad-rows", "--split-bytes", 60_000
    clean, url, turn = (
        f0("count", "t", *words, "--save", "a.parquet"),
        s3.upload("t"),
        itertools.count(),
    )
    proxy.fault = lambda method, path: fault if next(turn) % 4 == 0 else None
    ran = f0("count", url, *words, "--save", f"{s3.url}/s.parquet", "--workers", 1, *s3.flags)
    assert ran.out == clean.out and "skipped 5 bad rows" in ran.err, ran
    assert stored(f0.file("s.parquet", s3.get("s.parquet"))) == stored("a.parquet")
    proxy.fault = lambda method, path: fault if "b.parquet" in path else None
    ran = f0("count", url, *words, *s3.flags)
    assert ran.status == 1 and "b.parquet could not be read" in ran.err and "damaged" not in ran.err


def test_a_failed_save_leaves_the_old_object(f0, s3, proxy):
    old, lines = s3.upload(f0.file("s.parquet", "old")), f0.file("a.txt", "a\n")
    proxy.fault = lambda method, path: "reset" if method == "PUT" else None
    ran = f0("count", lines, "--save", old, *s3.flags)
    assert ran.status == 1 and "could not be written" in ran.err and s3.get("s.parquet") == b"old"


def test_a_remote_delta_table(f0, s3):
    write_deltalake(
        "delta", pa.table({"v": [1, 2, 3, 4], "p": ["a", "a", "b c", "b c"]}), partition_by="p"
    )
    DeltaTable("delta").delete("v = 3")
    found = f0.by_key("count", s3.upload("delta"), "--column", "v", "--by", "p", *s3.flags)
    assert found == {("a",): 2, ("b c",): 1}


@pytest.mark.parametrize("scheme,extra", [("s3", "aws"), ("gs", "gcp"), ("azfs", "azure")])
def test_a_missing_extra_is_named(f0, monkeypatch, scheme, extra):
    remote._system.cache_clear()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert f"[{extra}]" in f0.error("count", f"{scheme}://bucket/a.csv")
