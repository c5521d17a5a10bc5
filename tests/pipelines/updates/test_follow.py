"""`--follow` on folders, logs and pipes, with the test's own steps between its rounds."""

import functools
import gzip
import io
import json
import os
import shutil
import signal
import sys
import threading
from concurrent import futures
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from following import age, append, printed, stepping
from truth import stored

from f0beam.pipelines.calls import pace, saving
from f0beam.pipelines.calls.updating import Updater
from f0beam.pipelines.cli.commands import follow as follow_command
from f0beam.pipelines.updates import excerpts, watcher
from f0beam.pipelines.updates.ledger import LEDGER
from f0beam.pipelines.updates.pipes import Pipe

SAVE = "--save", "store.parquet"
step = functools.partial


@pytest.fixture(autouse=True)
def short_heads(monkeypatch):
    monkeypatch.setattr(excerpts, "HEAD_BYTES", 40)


@pytest.fixture
def follow(f0):
    def run(words, *steps, status=0):
        with stepping(*steps):
            ran = f0("count", *words.split(), "--follow", "--json", *SAVE)
        assert ran.status == status, ran.err
        return ran

    return run


def counts(ran):
    return [estimate for _, estimate in printed(ran.out)]


def total(f0):
    return f0.rows("merge", "store.parquet", "--total")[0]["estimate"]


def test_it_prints_what_changed_and_saves_it_first(f0, follow):
    def saved():
        assert f0.by_key("merge", "store.parquet") == {("a",): 1, ("b",): 2}

    ran = follow(
        "logs --column v --by k",
        step(append, "logs/1.csv", "k,v\na,1\nb,1\n"),
        step(append, "logs/2.csv", "k,v\na,1\nb,2\n"),
        saved,
        step(append, "logs/1.csv", "a,1\nc,\n"),
    )
    assert printed(ran.out) == [(("a",), 1), (("b",), 1), (("b",), 2), (("c",), 0)]
    assert ran.err == "f0: warning: no file matches logs\nf0: skipped 1 null value\n"


def test_a_restart_goes_on_from_the_store(f0, follow):
    append("a.log", "ada\nbo\nc")
    assert "a.log: its last row is not counted" in follow("a.log").err
    append("a.log", "y\ndi\n")
    assert counts(follow("a.log")) == [4]
    assert counts(follow("a.log")) == [4]
    assert "read 0 of 1 file" in f0("count", "a.log", "--incremental", *SAVE).err
    assert "was made with" in follow("a.log --seed 1", status=2).err


ACCESS = '1.2.3.{} - - [01/Mar/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 5\n'
TEXTS = {
    "a.txt": ("".join(f"value {n}\n" for n in range(12)), ""),
    "a.csv": (
        "\ufefftitle\r\nk;v\r\n" + "".join(f'{n % 2};"é\r\n{n};""x"\r\n' for n in range(6)),
        "--column v --by k",
    ),
    "a.tsv": ("".join(f"{n}\t{n % 3}\n" for n in range(30)), "--no-header --column 1 --by 2"),
    "a.jsonl": (
        '{"k": 1, "v": 0}\n' + "".join(f'{{"v": {n}}}\n' for n in range(12)),
        "--column v --by k",
    ),
    "access.log": (
        "".join(map(ACCESS.format, range(4))),
        "--column address --time time --window 1d",
    ),
    "iis.log": (
        "#Fields: a b\n" + "1 2\n" * 9 + "#Fields: b a\n" + "3 4\n" * 9 + "5 6\n",
        "--column a",
    ),
    "a.ip": ("# list\n" + "".join(f"10.{n}.0.0/17\n::{n}/128\n" for n in range(5)), ""),
    "a.bed": (
        "track x\n" + "".join(f"chr{n % 2}\t{n}00\t{n}50\n" for n in range(1, 9)),
        "--by chrom",
    ),
    "a.sets": ("".join(f'{{"dnf": [[{n}, 9]]}}\n' for n in range(1, 8)), "--variables 9"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_log_that_grows_a_few_bytes_at_a_time(f0, follow, name):
    text, flags = TEXTS[name]
    data = text.encode()
    pieces = [data[:17], *(data[at : at + 11] for at in range(17, len(data), 11))]
    follow(f"{name} {flags}", *(step(append, name, piece) for piece in pieces))
    f0.rows("count", name, *flags.split(), "--save", "whole.parquet")
    assert stored("store.parquet") == stored("whole.parquet")


@pytest.mark.parametrize("split_bytes", [20, 10**6])
def test_each_bad_row_and_null_is_told_of_once_with_its_line(follow, split_bytes):
    rows = [
        "v,k\n",
        *("junk,a\n" if n % 7 == 3 else ",a\n" if n == 2 else f"{n},a\n" for n in range(2, 41)),
    ]
    steps = [step(append, "a.csv", "".join(rows[at : at + 8])) for at in range(0, 40, 8)]
    flags = f"a.csv --column v --type integer --split-bytes {split_bytes}"
    ran = follow(f"{flags} --bad-rows bad.csv", *steps)
    lines = [row.split(",")[1] for row in Path("bad.csv").read_text().splitlines()[1:]]
    assert lines == ["3", "10", "17", "24", "31", "38"]
    assert counts(ran)[-1] == 32 and "skipped 1 null value\n" in ran.err
    ran = follow(flags, step(append, "a.csv", "41,a\njunk,a\n"), status=2)
    assert "a.csv, line 42:" in ran.err


def test_a_row_that_never_ends_is_refused(follow, monkeypatch):
    monkeypatch.setattr(excerpts, "MAX_LINE", 100)
    append("a.csv", 'v\na\n"b\n')
    ran = follow("a.csv --column v", step(append, "a.csv", "more\n" * 30), status=2)
    assert "a.csv, line 3: the row is longer" in ran.err and counts(ran) == [1]


@pytest.mark.parametrize("name", ["a.log.1", "a.csv-20260301", "a.txt.2026-03-01", "a.log.12.gz"])
def test_a_rotated_file_has_the_format_of_its_former_name(f0, name):
    data = b"v\nada\nbo\n"
    f0.file(name, gzip.compress(data) if name.endswith("gz") else data)
    assert (f0.count(name, "--column=v"), f0.count(name)) == (2, 2 if "csv" in name else 3)


def test_a_backlog_is_counted_in_several_jobs(f0, follow, monkeypatch):
    monkeypatch.setattr(pace, "_FIRST_BYTES", 100)
    monkeypatch.setattr(pace.Pace, "counted", lambda *_: None)
    append("logs/a.csv", "v\n" + "x" * 500 + "\n" + "".join(f"{n}\n" for n in range(100)))
    append("logs/b.csv", "v\n" + "".join(f"{n}\n" for n in range(100, 200)))
    found = counts(follow("logs --column v"))
    assert len(found) > 4 and found == sorted(found) and found[-1] == 201
    append("more/a.csv", "v\n" + "1\n" * 100), append("more/b.csv", "k,v\na,1\n")
    os.remove("store.parquet")
    assert printed(follow("more --column v --by k").out) == [(("a",), 1), ((None,), 1)]


def rename(number=1):
    os.rename("logs/a.log", f"logs/a.log.{number}")


def copy_and_cut():
    shutil.copy("logs/a.log", "logs/a.log.1")
    os.truncate("logs/a.log", 0)


def compress():
    append("logs/a.log.1.gz", gzip.compress(Path("logs/a.log").read_bytes()))
    os.remove("logs/a.log")


def move_away():
    os.rename("logs/a.log", "elsewhere.log")


def rotated(how):
    """A line is written just before, and the new log is as long as the old one was."""
    append("logs/a.log", "3\n")
    how()
    append("logs/a.log", "4\n5\n6\n")


@pytest.mark.parametrize("pattern", ["logs/a.log", "logs"])
@pytest.mark.parametrize("how", [rename, copy_and_cut, compress, move_away])
def test_rotation_loses_no_line(follow, how, pattern):
    append("logs/a.log", "1\n2\n")
    assert counts(follow(pattern, step(rotated, how), step(append, "logs/a.log", "7\n"))) == [
        2,
        6,
        7,
    ]


@pytest.mark.parametrize("how", [rename, copy_and_cut])
def test_rotation_between_two_runs(follow, how):
    append("logs/a.log", "1\n2\n")
    follow("logs/a.log --by file")
    rotated(how)
    assert printed(follow("logs/a.log --by file").out) == [(("logs/a.log",), 6)]


def test_a_writer_finishes_its_line_in_the_old_log(follow):
    def again():
        os.rename("logs/a.log.1", "logs/a.log.2")
        rename()
        append("logs/a.log.2", "9\n")

    append("logs/a.log", "12\n1")
    steps = rename, step(append, "logs/a.log", "3\n"), step(append, "logs/a.log.1", "2\n4\n"), again
    assert counts(follow("logs/a.log", *steps)) == [1, 2, 3, 4]


def test_a_link_that_leads_to_the_next_log(follow):
    def relink():
        append("logs/1.log", "b\n"), append("logs/2.log", "c\n")
        os.remove("now.log")
        os.symlink("logs/2.log", "now.log")

    append("logs/1.log", "a\n")
    os.symlink("logs/1.log", "now.log")
    assert counts(follow("now.log", relink)) == [1, 3]


def test_a_neighbour_with_the_same_header_is_not_taken_for_the_log(follow):
    def replace():
        append("a.other.csv", "user\nnot this\n")
        Path("a.csv").write_text("")

    append("a.csv", "user\n")
    assert counts(follow("a.csv", replace, step(append, "a.csv", "user\nada\n"))) == [0, 1]


@pytest.mark.parametrize("draft", ["a.txt", "draft"])
def test_a_log_that_is_rewritten_is_read_again(follow, draft):
    def rewrite():
        Path(draft).write_text("".join(f"{n}\n" for n in lines).replace("1500", "xxxx"))
        age(draft, -1)
        os.replace(draft, "a.txt")

    lines = range(1000, 3000)
    append("a.txt", "".join(f"{n}\n" for n in lines))
    assert counts(follow("a.txt", rewrite)) == [2000, 2001]


def parquet(values):
    sink = io.BytesIO()
    pq.write_table(pa.table({"v": values}), sink)
    return sink.getvalue()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("b.parquet", parquet(["x", "y"])),
        ("b.csv.gz", gzip.compress(b"v\n" + b"x\ny\n" * 5000)),
        ("b.json", b'[{"v": "x"},\n {"v": "y"}]'),
        ("b.csv", "v\nx\nyyyyyyyyyyyyyyyy\n".encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_read_whole_waits_until_it_is(follow, monkeypatch, name, data):
    monkeypatch.setattr(watcher, "_SETTLED", 0)
    append("logs/a.csv", "v\na\n"), append(f"logs/{name}", data[:-10])
    assert counts(follow("logs --column v", step(append, f"logs/{name}", data[-10:]))) == [1, 3]


def test_a_file_that_stays_damaged_is_an_error(follow, monkeypatch):
    append("logs/a.parquet", parquet(["a"])), append("logs/b.parquet", b"PAR1 and no more")
    assert "b.parquet" in follow("logs --column v").err
    ran = follow("logs --column v", lambda: monkeypatch.setattr(watcher, "_PATIENCE", 0), status=2)
    assert "error: logs/b.parquet" in ran.err and counts(ran) == [1]


def test_a_formula_is_read_once_it_has_settled(follow):
    append("a.dnf", "p dnf 3 2\n1 0\n2")
    assert "a.dnf is not counted yet" in follow("a.dnf").err
    assert counts(follow("a.dnf", step(append, "a.dnf", " 3 0"), step(age, "a.dnf"))) == [5]


def test_a_wrong_column_is_an_error_at_once(follow):
    append("a.parquet", parquet(["a"]))
    assert "'w'" in follow("a.parquet --column w", status=2).err


def test_a_draft_that_is_renamed(follow):
    append("logs/a.tmp", "a\nb\n")
    ran = follow("logs", step(os.rename, "logs/a.tmp", "logs/a.txt"))
    assert (counts(ran), ran.err) == ([2], "")


def test_a_late_fraction_has_every_file_read_again(f0, follow):
    append("a.jsonl", '{"v": 1}\n' * 9 + '{"v": 2}\n')
    append("b.json", '[{"v": 1},')
    ran = follow(
        "a.jsonl b.json",
        step(append, "a.jsonl", '{"v": 2.5}\n'),
        step(append, "a.jsonl", '{"v": 3}\n'),
    )
    assert counts(ran) == [2, 3, 4] and "every file is read again" in ran.err
    f0.count("a.jsonl", "--save", "whole.parquet")
    assert stored("store.parquet") == stored("whole.parquet")


def test_without_a_store_small_unions_stay_exact(f0):
    append("a.ip", "10.0.0.0/8\n")
    with stepping(step(append, "a.ip", "10.255.0.0/16\n11.0.0.0/30\n")):
        rows = f0.rows("count", "a.ip", "--follow")
    assert [(row["estimate"], row["exact"]) for row in rows] == [(2**24, True), (2**24 + 4, True)]


def test_a_late_row_changes_every_later_window_of_a_series(follow):
    append("a.csv", "v,t\na,2026-03-01\nb,2026-03-03\n")
    flags = "a.csv --column v --time t --window 1d --fill --cumulative --timezone Europe/Oslo"
    ran = follow(f"{flags} --output out.csv", step(append, "a.csv", "c,2026-03-02\n"))
    assert [(key[0][8:], count) for key, count in printed(ran.out)][2:] == [
        ("03T00:00:00+01:00", 2),
        ("02T00:00:00+01:00", 2),
        ("03T00:00:00+01:00", 3),
    ]
    assert [row.split(",")[2] for row in Path("out.csv").read_text().splitlines()[1:]] == list(
        "123"
    )


def test_an_update_beside_it(f0, follow):
    def update():
        assert f0.count(f0.file("b.txt", "b\n"), "--incremental", *SAVE) == 2

    append("a.txt", "a\n")
    assert counts(follow("a.txt", update, step(append, "a.txt", "c\n"))) == [1, 3]
    assert total(f0) == 3


def test_a_merge_that_fails_leaves_the_store_as_it_was(f0, follow):
    append("a.csv", "v,t\na,2026-03-01\n")
    stray = step(append, "a.csv", "b,1970-01-01\n")
    assert (
        "--fill would make"
        in follow("a.csv --column v --time t --window 1m --fill", stray, status=2).err
    )
    assert len(stored("store.parquet")) == 1


@pytest.fixture
def slow_store(monkeypatch):
    """Every save counts as slow, and is due at once. Gives a step that waits for the other
    thread's next one, having done `meanwhile` before it was written."""
    monkeypatch.setattr(saving, "_QUICK", -1)
    monkeypatch.setattr(saving, "_SHARE", 1)
    released, plain, savers = threading.Semaphore(0), Updater.write, []
    keep_up = saving.Saver.keep_up

    def write(updater, draft):
        if threading.current_thread() is not threading.main_thread():
            assert released.acquire(timeout=60)
        plain(updater, draft)

    def keeping_up(saver, listing):
        savers.append(saver)
        keep_up(saver, listing)

    def release(meanwhile=lambda: None):
        meanwhile()
        released.release()
        futures.wait([savers[-1]._writing])

    monkeypatch.setattr(Updater, "write", write)
    monkeypatch.setattr(saving.Saver, "keep_up", keeping_up)
    return release


def test_a_slow_store_delays_no_answer_and_holds_what_it_lists(f0, follow, slow_store):
    def check_and_release():
        assert total(f0) == 1
        slow_store()
        files = json.loads(pq.read_metadata("store.parquet").metadata[LEDGER])["files"]
        assert (total(f0), [each["size"] for each in files.values()]) == (2, [4])

    append("a.txt", "a\n")
    steps = [step(append, "a.txt", line) for line in ("b\n", "c\n")]
    with mock.patch.object(follow_command, "_show") as show:
        follow("a.txt", *steps, check_and_release, slow_store)
    assert [call.args[1]["estimate"][0].as_py() for call in show.mock_calls] == ["1", "2", "3"]
    assert total(f0) == 3


def test_the_last_answer_does_not_wait_for_a_slow_store(f0, follow, slow_store):
    stored_then = []

    def show(*_):
        stored_then.append(total(f0))
        if len(stored_then) == 2:
            slow_store()

    def append_and_stop():
        append("a.txt", "b\n")
        signal.raise_signal(signal.SIGTERM)

    append("a.txt", "a\n")
    with mock.patch.object(follow_command, "_show", show):
        follow("a.txt", append_and_stop)
    assert (stored_then, total(f0)) == ([1, 1], 2)


def test_a_slow_store_that_another_update_has_saved_meanwhile(f0, follow, slow_store):
    other = step(f0.count, f0.file("other.txt", "x\ny\n"), *SAVE, "--incremental")
    append("a.txt", "a\n")
    follow("a.txt", step(append, "a.txt", "b\n"), step(slow_store, other), slow_store)
    assert total(f0) == 4


def test_a_slow_store_that_cannot_be_written(f0, follow, slow_store, monkeypatch):
    def fill_disk():
        monkeypatch.setattr(os, "fsync", mock.Mock(side_effect=OSError(28, "No space left")))

    append("a.txt", "a\n")
    ran = follow("a.txt", step(append, "a.txt", "b\n"), step(slow_store, fill_disk), status=1)
    assert "store.parquet was not written: No space left" in ran.err and total(f0) == 1


def test_the_last_save_is_tried_though_the_other_thread_has_failed():
    updater = mock.Mock(**{"call.flag.return_value": None})
    saver = saving.Saver(updater)
    saver._writing = futures.Future()
    saver._writing.set_exception(OSError(5, "Input/output error"))
    saver.finish("listing")
    updater.save.assert_called_once_with("listing")


@pytest.fixture
def pipe(monkeypatch):
    """Gives steps that write to standard input. None ends it."""
    reading, writing = os.pipe()
    taken, plain = threading.Semaphore(0), Pipe._run
    write = excerpts.Copy.write

    def run(pipe):
        plain(pipe)
        taken.release()

    def written(copy, data):
        write(copy, data)
        if threading.current_thread() is not threading.main_thread():
            taken.release()

    def send(data):
        """Returns once the thread has it."""
        if data is None:
            writer.close()
        if data is None or writer.write(data):
            assert taken.acquire(timeout=60)

    monkeypatch.setattr(Pipe, "_run", run)
    monkeypatch.setattr(excerpts.Copy, "write", written)
    with open(reading) as stdin, open(writing, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield lambda *pieces: [step(send, piece) for piece in pieces]


def test_standard_input_until_it_ends(f0, follow, pipe):
    ran = follow("- --column v", *pipe(b"v\nada\nb", b'o\n"c\n', b'y"\nada\ndi', None))
    assert (counts(ran), ran.err, total(f0)) == ([1, 2, 3, 4], "", 4)


def test_a_half_line_is_left_out_when_it_is_stopped(follow, pipe):
    ran = follow("- --format lines", *pipe(b"ada\nb"))
    assert counts(ran) == [1] and "standard input: its last row is left out" in ran.err


def test_the_rows_above_a_bad_one_are_saved(f0, follow, pipe):
    first = b"v\n" + b"".join(b"%d\n" % n for n in range(30))
    ran = follow("- --column v --type integer", *pipe(first, b"30\n31\njunk\n32\n"), status=2)
    assert "standard input, line 34:" in ran.err and total(f0) == 32


@pytest.mark.parametrize(
    "data", [b"", gzip.compress(b"v\n" + b"\n".join(b"%d" % n for n in range(99)))], ids=len
)
def test_standard_input_that_is_no_lines(f0, follow, pipe, data):
    assert counts(follow("- --column v", *pipe(data[:99], data[99:], None))) == [99 if data else 0]
    assert total(f0) == (99 if data else 0)


def test_standard_input_cannot_be_read_again(f0, follow, pipe):
    ran = follow("- --column v", *pipe(b'{"v": 1}\n', b'{"v": 1.5}\n'), status=2)
    assert "--type v=float" in ran.err and total(f0) == 1
