"""Stores: moto here; and in .ci/run also SeaweedFS, fake-gcs-server, Azurite and HDFS."""

import itertools
import os
import pickle
import subprocess
import sys
import uuid
from pathlib import Path

import apache_beam as beam
import buckets
import lakes
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import servers
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.options.value_provider import RuntimeValueProvider
from following import stepping
from lakes import Part
from tester.eager import eagerly
from truth import stored

from f0beam.pipelines import ReadAllElements, ReadElements, WriteSketches
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.sources import credentials, remote, retries
from f0beam.pipelines.sources.listing import find
from f0beam.transforms import BuildSketches, MinimumCombineFn

SERVERS = [
    pytest.param(name, marks=[pytest.mark.xdist_group(name), pytest.mark.cluster])
    for name in buckets.BY_SERVER
]


@pytest.fixture(scope="module", params=SERVERS)
def proxy(request, tmp_path_factory):
    with getattr(servers, request.param)(tmp_path_factory.mktemp("store")) as port:
        yield (proxy := servers.Proxy(request.param, port))
        proxy.shutdown()


@pytest.fixture
def store(proxy, monkeypatch, folder):
    proxy.fault = lambda method, path: None
    bucket = buckets.BY_SERVER[proxy.name](proxy, uuid.uuid4().hex)
    monkeypatch.setattr(retries, "PAUSES", (0.01,) * 5)
    for name, value in bucket.environment.items():
        monkeypatch.setenv(name, value)
    return bucket


def only_on(store, *kinds):
    if not isinstance(store, kinds):
        pytest.skip("it does not concern this store")


def storage_of(*flags):
    return remote.Storage.of(PipelineOptions(list(flags)))


def names(pattern, store):
    files = find([pattern], storage_of(*store.flags)).files
    return [file.name.removeprefix(f"{store.url}/") for file in files]


def test_a_store_is_kept_up_to_date_and_no_update_is_lost(f0, store, monkeypatch):
    update = "--save", f"{store.url}/s.parquet", "--incremental", *store.flags
    if isinstance(store, buckets.Hadoop):
        assert "could lose rows" in f0.error("count", f0.file("a.txt", "a\n"), *update)
        return
    others, plain = [], remote.Storage.replace

    def overtaken(*arguments):
        if others:
            f0.count(others.pop(), *update)
        return plain(*arguments)

    monkeypatch.setattr(remote.Storage, "replace", overtaken)
    with eagerly():
        for turn in (1, 2):  # there is no store yet, and there is one
            store.put(f"logs/{turn}.txt", b"ours %d\n" % turn)
            others.append(f0.file(f"{turn}.txt", f"theirs {turn}\n"))
            assert f0.count(f"{store.url}/logs", *update) == 2 * turn
        store.put("logs/1.txt", b"ours 3\n")
        assert "read 1 of 2" in f0("count", f"{store.url}/logs", *update).err
        assert f0.rows("merge", f"{store.url}/s.parquet", *store.flags)[0]["estimate"] == 5


def test_a_store_that_cannot_be_replaced_is_an_error(f0, store, monkeypatch):
    only_on(store, buckets.S3)
    monkeypatch.setattr(remote.Storage, "replace", lambda *_: None)
    update = "--save", f"{store.url}/s.parquet", "--incremental", *store.flags
    with eagerly():
        ran = f0("count", f0.file("a.txt", "a\n"), *update)
    assert ran.status == 1 and "refuses to replace it" in ran.err


def test_panes_go_into_a_bucket_and_a_bucket_is_followed(f0, store):
    only_on(store, buckets.S3)
    store.put("logs/1.txt", b"a\n")
    with eagerly(), stepping(lambda: store.put("logs/2.txt", b"b")):
        rows = f0.rows("count", f"{store.url}/logs", "--follow", *store.flags)
    assert [row["estimate"] for row in rows] == [1, 2]
    with beam.Pipeline("FnApiRunner", PipelineOptions(store.flags)) as pipeline:
        paths = pipeline | beam.Create([f"{store.url}/logs"])
        paths |= beam.Map(lambda path: beam.window.TimestampedValue(path, 0))
        values = paths | beam.WindowInto(beam.window.FixedWindows(60)) | ReadAllElements()
        _ = values | BuildSketches.Globally() | WriteSketches(f"{store.url}/panes")
    assert list(f0.by_key("merge", f"{store.url}/panes", *store.flags).values()) == [2]


def test_count_save_output_and_merge(f0, store):
    f0.file("a.csv", "k,v\n" + "".join(f"{n % 3},{n}\n" for n in range(20_000)))
    words = "--column", "v", "--by", "k", "--split-bytes", 50_000
    rows = f0.rows("count", "a.csv", *words, "--save", "a.parquet", "--output", "out.csv")
    store.put("s.parquet", b"old")
    outputs = "--save", f"{store.url}/s.parquet", "--output", f"{store.url}/out.csv"
    shared = "--temp_location", f"{store.url}/tmp"
    assert f0.rows("count", store.upload("a.csv"), *words, *outputs, *shared, *store.flags) == rows
    assert stored(f0.file("s.parquet", store.get("s.parquet"))) == stored("a.parquet")
    assert store.get("out.csv") == Path("out.csv").read_bytes()
    assert f0.rows("merge", f"{store.url}/s.parquet", *store.flags) == rows
    assert len(f0.rows("inspect", f"{store.url}/s.parquet", *store.flags)) == 3
    assert store.keys() == ["a.csv", "out.csv", "s.parquet"]
    assert "no file matches" in f0.error("count", f"{store.url}/none.csv", *store.flags)
    assert f"{store.url}x/a.csv" in f0.error("count", f"{store.url}x/a.csv", *store.flags)


def test_a_remote_path_selects_the_files_that_a_local_one_does(f0, store):
    for name in ("a", "x[1]", "x1", "_old", ".hid", "sub/b", "sub/deep/c", "_tmp/d", "k=1/e é+"):
        Path("t", name).parent.mkdir(parents=True, exist_ok=True)
        f0.file(f"t/{name}.csv", "v\nword\n")
    f0.file("t2/other.csv", "v\nword\n")
    store.upload("t"), store.upload("t2")
    patterns = "t t/ t/* t/*.csv t/**/*.csv t/** t/x[1].csv t/*/ t/_old.csv t*/[ao]* *"
    for pattern in patterns.split():
        local = [file.name for file in find([pattern]).files]
        assert names(f"{store.url}/{pattern}", store) == local != [], pattern
    assert (
        names(store.url, store) == names(f"{store.url}/", store) == names(f"{store.url}/*", store)
    )


def test_one_buckets_name_may_start_with_anothers(store):
    other = type(store)(store.proxy, f"{store.name}2")
    store.put("a.txt", b"a"), other.put("b.txt", b"b")
    files = find([store.url, other.url], storage_of(*store.flags)).files
    assert [file.name for file in files] == [f"{store.url}/a.txt", f"{other.url}/b.txt"]


def test_what_stands_for_a_folder_is_no_file(f0, store):
    if store.proxy.name != "seaweed":  # it has real folders, and takes no object of their names
        for key in ("t.csv", "t.csv/day=1", "t.csv/day=2", "none", "t.csv/old_$folder$"):
            store.mark_folder(key)
    store.put("t.csv/day=1/a.csv", b"v\n1\n2\n")
    store.put("t.csv/day=1/empty.csv", b"")
    for pattern in ("t.csv", "t.csv/", "t*", "t.csv/day=*"):
        assert names(f"{store.url}/{pattern}", store) == [
            "t.csv/day=1/a.csv",
            "t.csv/day=1/empty.csv",
        ]
    for pattern in ("none", "n*", "t.csv/day=2"):
        assert "no file matches" in f0.error("count", f"{store.url}/{pattern}", *store.flags)


@pytest.mark.long
def test_only_the_wanted_column_and_days_are_fetched(f0, store, proxy):
    only_on(store, buckets.S3, buckets.Gcs, buckets.Azure)  # HDFS sends its data past the proxy
    rng, days = np.random.default_rng(0), np.arange(200_000) // 10_000
    columns = {name: rng.integers(0, 2**62, len(days)) for name in "abc"}
    table = pa.table(columns | {"day": days, "at": columns["a"].astype("M8[ns]")})
    pq.write_table(table, "a.parquet", 10_000, use_deprecated_int96_timestamps=True)
    footer, url = pq.read_metadata("a.parquet"), store.upload("a.parquet")
    for name, place in (("at", 4), ("b", 1)):
        column = sum(footer.row_group(g).column(place).total_compressed_size for g in range(20))
        proxy.sent = 0
        assert f0.count(url, "--column", name, *store.flags) == f0.count(
            "a.parquet", "--column", name
        )
        assert column < proxy.sent < 1.05 * column + footer.serialized_size
    proxy.sent = 0
    f0.count(url, "--column", "b", "--where", "day=7", *store.flags)
    assert proxy.sent < 0.051 * column + footer.serialized_size
    pq.write_to_dataset(table, "lake", ["day"])
    url, proxy.sent = store.upload("lake"), 0
    f0.count(url, "--column", "b", "--where", "day=7", *store.flags)
    assert proxy.sent < 0.055 * column


@pytest.mark.parametrize("fault", ["503", "reset", "short"])
@pytest.mark.long
def test_passing_faults_change_nothing(f0, store, proxy, fault):
    f0.file("t/a.csv", "v\n" + "".join(f"{n}\n" if n % 5000 else "bad\n" for n in range(1, 30_000)))
    pq.write_table(pa.table({"v": range(25_000, 40_000)}), "t/b.parquet", row_group_size=5000)
    words = "--column", "v", "--type", "integer", "--skip-bad-rows", "--split-bytes", 60_000
    clean, url = f0("count", "t", *words, "--save", "a.parquet"), store.upload("t")
    turn = itertools.count()
    proxy.fault = lambda method, path: fault if next(turn) % 5 == 0 else None
    ran = f0("count", url, *words, "--save", f"{store.url}/s.parquet", "--workers", 1, *store.flags)
    assert ran.out == clean.out and "skipped 5 bad rows" in ran.err, ran
    assert stored(f0.file("s.parquet", store.get("s.parquet"))) == stored("a.parquet")
    lasting = fault if isinstance(store, buckets.S3) else "503"
    proxy.fault = lambda method, path: lasting if "b.parquet" in path else None
    ran = f0("count", url, *words, *store.flags)
    assert ran.status == 1 and "b.parquet could not be read" in ran.err and "damaged" not in ran.err


def test_a_failed_save_leaves_the_old_object(f0, store, proxy):
    old, lines = store.upload(f0.file("s.parquet", "old")), f0.file("a.txt", "a\n")
    proxy.fault = lambda method, path: "reset" if method in ("PUT", "POST") else None
    ran = f0("count", lines, "--save", old, *store.flags)
    assert (
        ran.status == 1 and "could not be written" in ran.err and store.get("s.parquet") == b"old"
    )


def test_an_object_that_is_replaced_while_it_is_read(store):
    only_on(store, buckets.S3, buckets.Gcs, buckets.Azure)
    store.put("a.txt", b"old")
    (file,) = find([f"{store.url}/a.txt"], storage_of(*store.flags)).files
    store.put("a.txt", b"new")
    with pytest.raises(OSError, match="changed while it was read"):
        file.start(3)


def test_remote_tables(f0, store):
    rows = pa.table({"v": [1, 2, 3]})
    schema = rows.schema.append(pa.field("p", pa.string()))
    parts = [Part(rows, {"p": "a"}, deleted=(0,)), Part(rows, {"p": "b c"}, deleted=(0, 2))]
    lakes.write_delta("delta", schema, parts, ["p"], "name")
    lakes.write_iceberg("iceberg", schema, parts, ["p"])
    for url in (store.upload("delta"), store.upload("iceberg") + "/metadata/v1.metadata.json"):
        found = f0.by_key("count", url, "--column", "v", "--by", "p", *store.flags)
        assert found == {("a",): 2, ("b c",): 1}
    os.remove("delta/in 1%/part.parquet")
    os.rename("delta", "lacking")
    problem = f0.error("count", store.upload("lacking"), "--column", "v", *store.flags)
    assert f"lacks a file that its log names: {store.url}/lacking/in 1%/part.parquet" in problem


@pytest.mark.slow
def test_a_process_of_its_own_with_the_endpoint_in_its_environment(store):
    lakes.write_delta("t", pa.schema({"v": pa.int64()}), [Part(pa.table({"v": [1, 2]}))])
    flags, environment = store.flags, dict(os.environ)
    if isinstance(store, buckets.S3 | buckets.Azure):
        name = (
            "AWS_ENDPOINT_URL"
            if isinstance(store, buckets.S3)
            else "AZURE_STORAGE_CONNECTION_STRING"
        )
        flags, environment[name] = [], flags[1]
    command = [
        sys.executable,
        "-m",
        "f0beam.pipelines",
        "count",
        store.upload("t"),
        "--json",
        *flags,
    ]
    ran = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert '"estimate": 2,' in ran.stdout and not ran.stderr, ran


def test_no_credential_is_pickled_and_a_worker_uses_its_own(store, monkeypatch):
    only_on(store, buckets.S3, buckets.Azure)
    flags, secret = store.flags, servers.AZURE_KEY
    if isinstance(store, buckets.S3):
        key, secret = (monkeypatch.delenv(n) or v for n, v in servers.AWS_KEYS.items())
        flags = [*flags, "--s3_access_key_id", key, "--s3_secret_access_key", secret]
    store.put("a.txt", b"a\nb\n")
    url, options = f"{store.url}/a.txt", PipelineOptions([*flags, "--runner=FnApiRunner"])
    with beam.Pipeline(options=options) as pipeline:
        sketch = (
            pipeline | ReadElements(url) | beam.CombineGlobally(MinimumCombineFn(output="sketch"))
        )
        _ = sketch | WriteSketches(f"{store.url}/s.parquet")
    source = Source.of([url], Request())
    splits = pickle.dumps(Source(source.names, Request(), storage_of(*flags)).splits())
    assert secret.encode() not in splits and secret not in str(pipeline.to_runner_api())
    assert store.keys() == ["a.txt", "s.parquet"]
    monkeypatch.setattr(credentials, "_TICKETS", {})  # as in another process
    remote._store.cache_clear()
    monkeypatch.setattr(RuntimeValueProvider, "runtime_options", options.get_all_options(True))
    assert list(pickle.loads(splits)[0].read())[-1].rows == 2


@pytest.mark.long
def test_any_other_of_beams_file_systems(f0, store, monkeypatch):
    """Two of Beam's own stand in for one that a package adds: without folders, and with."""
    only_on(store, buckets.S3, buckets.Hadoop)
    monkeypatch.setattr(remote, "_KINDS", {})
    remote._store.cache_clear()
    store.put("t/deep/a.txt", b"a\nb\n")
    store.put("t/b.txt", b"c\n")
    assert f0.count(f"{store.url}/t", "--save", f"{store.url}/s.parquet", *store.flags) == 3
    assert store.keys() == ["s.parquet", "t/b.txt", "t/deep/a.txt"]
    remote._store.cache_clear()


def test_hdfs_urls_with_a_server(store):
    only_on(store, buckets.Hadoop)
    store.put("t/a.txt", b"a\n")
    url = f"hdfs://server:8020/{store.name}/t"
    (file,) = find([url], storage_of(*store.flags, "--hdfs_full_urls")).files
    assert (file.name, file.start(2)) == (f"{url}/a.txt", b"a\n")


def test_which_options_are_secret():
    flags = "--s3_session_token=a", "--s3_region_name=b", "--blob_service_endpoint=https://c/?sig=d"
    assert storage_of(*flags).options == (("s3_region_name", "b"),)


@pytest.mark.parametrize("scheme,kind", remote._KINDS.items())
def test_a_missing_extra_is_named(f0, monkeypatch, scheme, kind):
    remote._store.cache_clear()
    monkeypatch.setitem(sys.modules, f"f0beam.pipelines.sources.stores.{kind.module}", None)
    assert f"[{kind.extra}]" in f0.error("count", f"{scheme}://bucket/a.csv")
