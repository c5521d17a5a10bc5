"""`--incremental` gives the store of one run over everything."""

import json
import os
import threading
from pathlib import Path

import lakes
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from following import append
from truth import stored

from f0beam.pipelines import count
from f0beam.pipelines.calls.updating import Updater
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.updates import store
from f0beam.pipelines.updates.ledger import LEDGER

DAILY = "logs/*.parquet", "--column", "user", "--time", "at", "--window", "1d"
UPDATE = "--save", "store.parquet", "--incremental"


def hour(number, rows=1500):
    rng = np.random.default_rng(number)
    times = pa.array(40_000 * number + rng.integers(0, 40_000, rows), pa.timestamp("s"))
    Path("logs").mkdir(exist_ok=True)
    table = pa.table({"user": rng.integers(0, 10**5, rows), "at": times})
    pq.write_table(table, f"logs/{number}.parquet")


def ledger():
    return json.loads(pq.read_metadata("store.parquet").metadata[LEDGER])


def check_whole(f0, *words):
    """Returns the update's run."""
    ran = f0("count", *words, *UPDATE, "--json")
    assert ran.status == 0, ran.err
    f0.rows("count", *words, "--save", "whole.parquet")
    assert pq.read_table("store.parquet").equals(pq.read_table("whole.parquet"))
    assert ran.out == f0("merge", "whole.parquet", "--json").out
    return ran


@pytest.mark.parametrize(
    "flags",
    [[], ["--fill", "--cumulative"], ["--by", "file"], ["--profile", "compact", "--every", "12h"]],
)
def test_files_that_arrive_in_any_order(f0, flags):
    for numbers in ([4], [9, 5], [0], []):
        for number in numbers:
            hour(number)
        assert f"read {len(numbers)} of" in check_whole(f0, *DAILY, *flags).err
    assert sorted(os.listdir()) == ["logs", "store.parquet", "whole.parquet"]


@pytest.mark.parametrize("small", [0, 1 << 30])
def test_the_sketches_of_several_workers_with_a_shuffle_and_without(f0, monkeypatch, small):
    monkeypatch.setattr("f0beam.pipelines.calls.updating._SMALL_JOB", small)
    for numbers in (range(4), range(2, 8)):
        for number in numbers:
            hour(number)
        check_whole(f0, *DAILY, "--workers", "3")


def test_files_that_were_seen_are_not_opened(f0, monkeypatch):
    for number in range(3):
        hour(number)
    f0.rows("count", *DAILY, *UPDATE)
    hour(3)
    opened, plain = set(), File.open
    monkeypatch.setattr(File, "open", lambda f, **o: opened.add(f.name) or plain(f, **o))
    f0.rows("count", *DAILY, *UPDATE)
    assert {name for name in opened if name.startswith("logs")} == {"logs/3.parquet"}
    assert [each["name"] for each in ledger()["files"].values()] == sorted(
        f"logs/{number}.parquet" for number in range(4)
    )
    before = os.stat("store.parquet")
    f0.rows("count", *DAILY, *UPDATE)
    assert os.stat("store.parquet").st_mtime_ns == before.st_mtime_ns


def test_a_changed_file_is_read_again_and_deleted_rows_stay(f0):
    f0.file("logs/a.txt", "1\n2\n"), f0.file("logs/b.txt", "3\n")
    assert f0.count("logs", *UPDATE) == 3
    f0.file("logs/a.txt", "1\n4\n")
    os.utime("logs/a.txt", (1, 1))
    os.remove("logs/b.txt")
    assert f0.count("logs", *UPDATE) == 4
    assert [each["name"] for each in ledger()["files"].values()] == ["logs/a.txt"]
    os.remove("logs/a.txt")
    ran = f0("count", "logs", *UPDATE, "--json")
    assert json.loads(ran.out)["estimate"] == 4 and "warning: no file matches logs" in ran.err
    assert "no file matches" in f0.error("count", "logs", "--save=new.parquet", "--incremental")


def test_the_store_may_lie_among_its_files(f0):
    words = *DAILY, "--save", "logs/store.parquet", "--incremental"
    for number in range(2):
        hour(number)
        rows = f0.rows("count", *words)
    assert rows == f0.rows("count", "logs/[01].parquet", *DAILY[1:])


def test_every_reader_takes_the_store(f0):
    hour(0), hour(3)
    f0.rows("count", *DAILY, *UPDATE)
    assert len(f0.rows("retention", "store.parquet")) == 3
    assert len(f0.rows("inspect", "store.parquet")) == 2
    f0.rows("merge", "store.parquet", "--save", "merged.parquet")
    assert stored("merged.parquet") == stored("store.parquet")
    assert LEDGER not in pq.read_metadata("merged.parquet").metadata


@pytest.mark.parametrize(
    ("flags", "before", "now"),
    [
        (["--column=k"], "--column v", "--column v --column k"),
        (["--epsilon=0.1"], "--epsilon 0.05", "--epsilon 0.1"),
        (["--delta=0.1"], "--delta 0.05", "--delta 0.1"),
        (["--seed=1"], "--seed 0", "--seed 1"),
        (["--sketch=bucketing"], "--sketch minimum", "--sketch bucketing"),
        (["--where=k>1"], "no --where", "--where 'k>1'"),
        (["--by=k"], "no --by", "--by k"),
        (["--ignore-case"], "no --ignore-case", "--ignore-case"),
        (["--timezone=Asia/Tokyo"], "no --timezone", "--timezone Asia/Tokyo"),
        (["--fill"], "no --fill", "--fill"),
        (["--delimiter=;"], "no --delimiter", "--delimiter ';'"),
    ],
)
def test_other_flags_are_refused(f0, flags, before, now):
    words = f0.file("a.csv", "k,v,t\n1,2,2026-03-01\n"), "--column=v", "--time=t", "--window=1d"
    f0.rows("count", *words, *UPDATE)
    data = Path("store.parquet").read_bytes()
    message = f0.error("count", *words, *flags, *UPDATE)
    assert f"store.parquet was made with {before}, and this call has {now}:" in message
    assert Path("store.parquet").read_bytes() == data


def test_flags_that_change_no_sketch_are_free(f0):
    words = f0.file("a.csv", "k,v\n1,2\n"), "--column=v"
    f0.count(*words, "--where=k>0", "--where=k<9", *UPDATE)
    append("a.csv", "1,3\n1,4,5\n")
    same = "--where=k<9", "--where=k>0", "--epsilon=0.05", "--sketch=minimum", "--workers=1"
    assert "a.csv, line 4" in f0.error("count", *words, *same, *UPDATE)
    assert f0.count(*words, *same, "--bad-rows=bad.csv", "--split-bytes=99", *UPDATE) == 2
    assert Path("bad.csv").read_text().count("a.csv,4,") == 1
    assert f0.count(*words, *same, "--bad-rows=bad.csv", *UPDATE) == 2
    assert Path("bad.csv").read_text().splitlines() == ["file,line,error,content"]


def test_other_weights_are_refused(f0):
    words = f0.file("a.dnf", "p dnf 2 1\n1 2 0\n"), "--weights", f0.file("w", "1 0.5\n2 0.25\n")
    assert f0.count(*words, *UPDATE) == pytest.approx(0.125, 0.05)
    f0.file("w", "1 0.5\n2 0.75\n")
    assert "made with --weights sha256:" in f0.error("count", *words, *UPDATE)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--incremental"], "name it with --save"),
        (["--refresh=1s"], "--refresh needs --follow"),
        (["--follow", "--refresh=0"], "invalid duration"),
        (["--follow", "--sketch=sampling"], "cannot be"),
        ([*UPDATE, "--competition"], "--competition goes with neither"),
        (["--incremental", "--save=/dev/null"], "a pipe or a device"),
        (["--incremental", "--save=a.txt"], "was not saved with --incremental"),
        (["--incremental", "--save=plain.parquet"], "was not saved with --incremental"),
        ([*UPDATE, "--output=store.parquet"], "would overwrite"),
    ],
)
def test_wrong_calls(f0, words, message):
    f0.count(f0.file("a.txt", "a\n"), "--save", "plain.parquet")
    assert message in f0.error("count", "a.txt", *words)
    assert Path("a.txt").read_text() == "a\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ('{"version": 1}', "damaged"), ('{"version": 2}', "a later version")],
)
def test_a_ledger_that_cannot_be_read(f0, text, message):
    f0.count(f0.file("a.txt", "a\n"), *UPDATE)
    table = pq.read_table("store.parquet")
    pq.write_table(table.replace_schema_metadata({LEDGER: text}), "store.parquet")
    assert message in f0.error("count", "a.txt", *UPDATE)


# The first file, the second, and the flags.
LATER = {
    "a column is new": ("a.csv", "k,v\n1,2\n", "b.csv", "v\n3\n", "--column=v --by=k"),
    "no header": ("a.csv", "k,v\n1,2\n", "b.csv", "5,6\n", "--column=v"),
    "whole after floats": ("a.jsonl", '{"v": 2.5}', "b.jsonl", '{"v": 2}', "--column=v"),
    "a number after text": ("k=x/a.txt", "a", "k=01/a.txt", "a", "--by=k"),
    "one family after both": (
        "a.csv",
        "a,b\n::1,::2\n1.1.1.1,1.1.1.2",
        "b.csv",
        "a,b\n::5,::6",
        "--range=a:b",
    ),
    "no rows at first": ("a.csv", "a,b\n", "b.csv", "a,b\n::5,::6\n", "--range=a:b"),
    "no rows later": ("a.csv", "a,b\n::5,::6\n", "b.csv", "a,b\n", "--range=a:b"),
    "a DNF after a CNF": ("a.cnf", "p cnf 3 1\n1 0\n", "b.dnf", "p dnf 3 1\n2 0\n", ""),
}
UPSETTING = {
    "floats": ("a.jsonl", '{"v": 2}', "b.jsonl", '{"v": 2.5}', "--column=v", "--type v=float"),
    "text": ("k=1/a.txt", "a", "k=x/a.txt", "a", "--by=k", "--type k=text"),
    "a zero": ("k=1/a.txt", "a", "k=01/a.txt", "a", "--by=k", "--type k=text"),
    "a family": (
        "a.csv",
        "a,b\n::1,::2",
        "b.csv",
        "a,b\n1.1.1.1,1.1.1.2",
        "--range=a:b",
        "--by family",
    ),
    "any": ("a.csv", "a\nany\n1.1.1.1", "b.csv", "a\n::1", "--range=a", "0.0.0.0/0,::/0"),
    "a CNF": ("a.dnf", "p dnf 3 1\n2 0\n", "b.cnf", "p cnf 3 1\n1 0\n", "", "name the --sketch"),
}


@pytest.mark.parametrize("case", [*LATER, *UPSETTING])
def test_a_later_file_is_read_as_one_run_would(f0, case):
    first, content, second, more, flags, *_ = (LATER | UPSETTING)[case]
    append(f"logs/{first}", content)
    check_whole(f0, "logs", *flags.split())
    append(f"logs/{second}", more)
    ran = check_whole(f0, "logs", *flags.split())
    assert ("every file is read again" in ran.err) == (case in UPSETTING)


@pytest.mark.parametrize("case", [case for case in UPSETTING if case != "a zero"])
def test_it_does_not_start_again_once_a_file_has_gone(f0, case):
    first, content, second, more, flags, advice = UPSETTING[case]
    append(f"logs/{first}", content)
    f0.rows("count", "logs", *flags.split(), *UPDATE)
    before = stored("store.parquet")
    os.remove(f"logs/{first}")
    append(f"logs/{second}", more)
    message = f0.error("count", "logs", *flags.split(), *UPDATE)
    assert f"logs/{second}" in message and advice in message
    assert stored("store.parquet") == before


@pytest.mark.parametrize(
    ("first", "second", "flags"),
    [
        ("a,b,k\n2026-03-01,2026-03-02,x", "a,b,k\n1,2,y", "--range=a:b --by=k"),
        ("a,b,k\n1,2,x", '{"a": 1, "k": "y"}', "--column=a --by=k"),
    ],
)
def test_what_one_run_would_refuse_is_refused(f0, first, second, flags):
    """Though the two files share no key."""
    f0.rows("count", f0.file("logs/a.csv", first), *flags.split(), *UPDATE)
    f0.file("logs/b.jsonl" if second[0] == "{" else "logs/b.csv", second)
    f0.error("count", "logs", *flags.split())
    assert "logs/b." in f0.error("count", "logs", *flags.split(), *UPDATE)
    assert len(stored("store.parquet")) == 1


def test_a_half_line_that_was_counted_is_told_of(f0):
    f0.count(f0.file("a.txt", "ada\nb"), *UPDATE)
    append("a.txt", "o\ncy")
    assert "half way through a line" in f0("count", "a.txt", *UPDATE).err
    append("a.txt", "\ndi\n")
    assert "half way" not in f0("count", "a.txt", *UPDATE).err


def test_a_sequence_that_a_later_file_spells_otherwise(f0):
    f0.count(f0.file("a.bed", "chr1\t0\t5\n"), *UPDATE)
    assert "--chr-prefix" in f0("count", f0.file("b.bed", "1\t0\t5\n"), *UPDATE).err


def test_a_table_that_gets_its_deleted_rows_back(f0):
    rows = pa.table({"v": [1, 2, 3]})
    lakes.write_delta("t", rows.schema, [lakes.Part(rows, deleted=(0,))])
    assert f0.count("t", *UPDATE) == 2
    assert "read 0 of 1" in f0("count", "t", *UPDATE).err
    added = json.loads(Path(f"t/_delta_log/{1:020}.json").read_text())["add"]
    whole = {name: value for name, value in added.items() if name != "deletionVector"}
    lakes.commit("t", {"remove": added}, {"add": whole})
    assert f0.count("t", *UPDATE) == 3


def test_an_update_that_comes_second_keeps_the_rows_of_the_first(f0, monkeypatch):
    f0.count(f0.file("a.txt", "a\n"), *UPDATE)
    others, plain = [f0.file("b.txt", "b\n"), f0.file("c.txt", "c\n")], store.Store.replace

    def overtaken(*arguments):
        if others:
            f0.count(others.pop(), *UPDATE)
        return plain(*arguments)

    monkeypatch.setattr(store.Store, "replace", overtaken)
    assert f0.count(f0.file("d.txt", "d\n"), *UPDATE) == 4
    assert len(ledger()["files"]) == 4


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [('{"v": 1}', ["--seed=1"], "was made with --seed 1"), ('{"v": "x"}', [], "run it again")],
)
def test_an_update_that_another_has_upset_is_not_saved(f0, monkeypatch, content, flags, message):
    others, plain = [f0.file("b.jsonl", content)], Updater.save

    def overtaken(*arguments):
        if others:
            f0.count(others.pop(), *flags, *UPDATE)
        plain(*arguments)

    monkeypatch.setattr(Updater, "save", overtaken)
    assert message in f0.error("count", f0.file("a.jsonl", '{"v": 2}'), *UPDATE)
    assert [each["name"] for each in ledger()["files"].values()] == ["b.jsonl"]


def test_many_updates_at_once(f0):
    def update(number):
        for turn in range(3):
            path = f0.file(f"{number}-{turn}.txt", f"{number}-{turn}\n")
            count(path, save="store.parquet", incremental=True)

    threads = [threading.Thread(target=update, args=[number]) for number in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(ledger()["files"]) == 18
    assert f0.rows("merge", "store.parquet")[0]["estimate"] == 18
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_a_column_of_files_that_gave_no_row_is_still_known(f0):
    call = (
        "count",
        "t",
        "--column",
        "user",
        "--where",
        "n>1",
        "--incremental",
        "--save",
        "s.parquet",
    )
    f0.file("t/1.csv", "user,n\na,1\n")
    assert f0.by_key(*call) == {(): 0}
    f0.file("t/2.csv", "user\nb\n")
    assert f0.by_key(*call) == {(): 0}
