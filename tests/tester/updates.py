"""A store that is kept up to date as the files arrive must equal that of one run over them all."""

import functools
import random
import re
import shutil
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq
from following import append, printed, stepping

from f0beam.pipelines.updates import excerpts, watcher

_ROUNDS = 3


def check(scenario, words, run_f0):
    """`words` is a call that counts the folder `a`, and whose answer is known to be right."""
    lone = (path.read_bytes() for path in Path("a").rglob("*.json"))
    if scenario.call.update == "follow" and any(re.fullmatch(rb"{[^{\n]*", own) for own in lone):
        return  # one object without a line break is a line that is still being written
    status, out, err = run_f0([*words, "--save", "whole.parquet"])
    assert status == 0, err
    call = scenario.call
    summary = ["--subtotals"] * call.subtotals + ["--top", str(call.top)] * bool(call.top)
    merged = run_f0(["merge", "whole.parquet", "--json", *summary])[1]
    words = [*words, "--save", "store.parquet", f"--{scenario.call.update}"]
    rounds = _rounds(scenario)
    if scenario.call.update == "incremental":
        for pieces in rounds:
            _deliver(pieces)
            status, out, err = run_f0(words)  # the first files alone may lack a column
    else:
        steps = [functools.partial(_deliver, pieces) for pieces in rounds]
        with (
            mock.patch.object(excerpts, "HEAD_BYTES", 200),
            mock.patch.object(watcher, "_SETTLED", 0),
        ):
            with stepping(*steps):
                status, out, err = run_f0(words)
            if status:
                for step in steps:
                    step()
                with stepping():
                    status, out, err = run_f0(words)
    if status == 2 and scenario.call.where and "so start anew, and give --type" in err:
        return  # a file that was skipped while half written has changed, as have a folder's types
    assert status == 0, f"--{scenario.call.update}: {err}"
    if not Path("store.parquet").exists():
        assert not scenario.rows
        return
    found, expected = (pq.read_table(f"{name}.parquet").to_pylist() for name in ("store", "whole"))
    assert found == expected, f"--{scenario.call.update} saves other sketches:\n{out}{merged}{err}"
    if not scenario.call.zone:
        assert dict(printed(merged)).items() <= dict(printed(out)).items(), f"{out}{merged}"


def _rounds(scenario):
    """Takes the files away, and returns (path, bytes) of each piece that comes back in each round.
    To `--follow` they come in pieces, cut anywhere. A table's log and its files belong together."""
    rounds = [[] for _ in range(_ROUNDS)]
    if scenario.form.lake:
        return rounds[1:]
    rng = random.Random(repr(scenario.rows))
    for path in sorted(path for path in Path("a").rglob("*") if path.is_file()):
        data = path.read_bytes()
        first, last = sorted(rng.choices(range(_ROUNDS), k=2))
        cut = rng.randint(0, len(data)) if scenario.call.update == "follow" else 0
        rounds[first] += [(path, data[:cut])] if cut else []
        rounds[last].append((path, data[cut:]))
    shutil.rmtree("a")
    return rounds


def _deliver(pieces):
    while pieces:
        append(*pieces.pop(0))
