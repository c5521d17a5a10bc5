"""Draws a trial, runs it, and shrinks one that fails."""

import contextlib
import json
import random
import tempfile
from dataclasses import replace
from fractions import Fraction
from unittest import mock

from f0beam.sketches import TooCostly
from f0beam.sketches.counting import ganak, models
from tester.check import finding, run_f0
from tester.sets import addresses, formulas, fronts, genomes
from tester.sets.trial import Refusal, Trial

KINDS = {"formulas": formulas, "genomes": genomes, "addresses": addresses, "fronts": fronts}


def draw(seed):
    rng = random.Random(seed)
    (kind,) = rng.choices(list(KINDS), [5, 3, 2, 1])
    rows, settings = KINDS[kind].draw(rng)
    command = "count" if kind == "formulas" else rng.choice(["count", "count", "merge", "compare"])
    return Trial(kind, tuple(rows), settings, command, rng.choice([None, None, 64]))


def _calls(trial):
    """Writes the files. The last call is the one whose answer is known."""
    write = KINDS[trial.kind].write
    split = ["--split-bytes", str(trial.split_bytes)] if trial.split_bytes else []
    if trial.command == "count":
        paths, flags = write(trial.rows, trial.settings, "a")
        return [["count", *paths, *flags, *split, "--json"]]
    (a, flags), (b, _) = (write(trial.rows[i::2], trial.settings, n) for i, n in enumerate("ab"))
    if trial.command == "compare":
        return [["compare", *a, *b, *flags, *split, "--json"]]
    saves = [["count", *own, *flags, *split, "--save", f"{own[0]}.parquet"] for own in (a, b)]
    return [*saves, ["merge", "*.parquet", "--json"]]


def _expected(trial):
    kind = KINDS[trial.kind]
    if trial.kind == "formulas":
        return kind.answer(trial.rows, trial.settings)
    if trial.command != "compare":
        return {key: len(own) for key, own in kind.members(trial.rows, trial.settings).items()}
    a, b = (kind.members(trial.rows[half::2], trial.settings) for half in (0, 1))
    return {key: len(a[key] & b[key]) for key in {*a, *b}}


def _is_right(row, truth):
    """Ten digits are printed."""
    slack = abs(Fraction(truth)) / 10**9
    if row["exact"]:
        return abs(row["estimate"] - truth) <= slack and row["lower"] == row["upper"]
    return row["lower"] - slack <= truth <= row["upper"] + slack


def _check(trial, calls):
    for words in calls[:-1]:
        status, _, err = run_f0(words)
        assert status == 0, err
    expected = _expected(trial)
    status, out, err = run_f0(calls[-1])
    if isinstance(expected, Refusal):
        if status or expected.answer is None:
            assert status == 2 and expected.text in err, f"it was not refused: {out}{err}"
            return
        expected = expected.answer
    assert status == 0, err
    rows = [json.loads(line, parse_float=Fraction) for line in out.splitlines()]
    found = {tuple(row["key"].values()): row.get("intersection", row) for row in rows}
    nothing = {"estimate": 0, "lower": 0, "upper": 0, "exact": True}
    named = trial.settings.get("engine") in ("minimum", "bucketing")
    for key in {*found, *expected}:
        row, truth = found.get(key, nothing), expected.get(key, 0)
        assert _is_right(row, truth) and (row["exact"] or named), f"{key}: {truth}\n{out}{err}"


@contextlib.contextmanager
def _engine(trial):
    """Small formulas reach Ganak only if nothing else answers."""
    if trial.settings.get("engine") != "ganak" or not ganak.is_installed():
        yield
        return
    with (
        mock.patch.object(models._Count, "_cheaply", return_value=None),
        mock.patch.object(models._Count, "_hashed", side_effect=TooCostly("Ganak gave up")),
    ):
        yield


def failure(trial, with_files=False):
    """What is wrong, with the calls that show it; or None."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), _engine(trial):
        calls = _calls(trial)
        return finding(lambda: _check(trial, calls), calls, with_files)


def shrunk(trial):
    """A failing trial from which no row can be taken."""
    for place in reversed(range(len(trial.rows))):
        simpler = replace(trial, rows=trial.rows[:place] + trial.rows[place + 1 :])
        if failure(simpler):
            trial = simpler
    return trial


def report(trial):
    return failure(shrunk(trial), with_files=True)
