"""The output of Spark's structured streaming."""

import os
from pathlib import Path

import lakes
import pytest
from reads import error, file, read

pytestmark = pytest.mark.usefixtures("folder")


def stream():
    names = [f"day={day}/part-{n}.json" for day in ("a b", "c%3A") for n in range(2)]
    for number, name in enumerate([*names, "day=a b/part-aborted.json"]):
        file(f"k=1/out/{name}", f'{{"user": {number}}}\n')
    lakes.write_spark_log("k=1/out", names[:1], names[:3], [], names[3:])
    return Path("k=1/out/_spark_metadata")


def test_only_committed_files_count():
    log = stream()
    os.rename(log / "1", log / "1.compact")
    os.remove(log / "0")
    file(log / ".4.1234.tmp", "unfinished")
    assert read("k=1", column="user", by="day").counts == {("a b",): 2, ("c:",): 2}
    for pattern, count in (("k=1/out/*/*.json", 4), ("k=1/out/day=a b", 2)):
        found = read(pattern, column="user")
        assert found.count == count and "part-aborted.json is not in its _spark" in found.warnings
    alone = read("k=1/out/day=a b/part-aborted.json", column="user")
    assert alone.count == 1 and "may repeat rows" in alone.warnings


def test_a_log_that_does_not_hold_together_is_an_error():
    log = stream()
    os.remove("k=1/out/day=c%3A/part-1.json")
    assert "lacks a file that its log names" in error("k=1/out", column="user")
    file(log / "3", "v1\n{}")
    assert "_spark_metadata/3, line 2" in error("k=1/out", column="user")
    os.remove(log / "2")
    assert "lacks batch 2" in error("k=1/out", column="user")
    file("new/part-0.json", "{}")
    lakes.write_spark_log("new", [])
    assert "has no file" in error("new", column="user")
