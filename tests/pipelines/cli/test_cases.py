"""A small input for each kind of file that people bring, against its true answer."""

import contextlib
import json
import math
import shutil

import pytest
from tester.eager import eagerly
from truth import ROOT

FOLDER = ROOT / "tests" / "cases"
CASES = [
    case
    for name in ("expected", "combined", "lakes", "logs", "specs", "sql")
    for case in json.loads((FOLDER / f"{name}.json").read_text())
]


def runs(case):
    """Each case runs on Beam, and without it for a quick check. One that sets a time limit needs
    the engine, and takes seconds."""
    name = " ".join(case["call"])
    yield pytest.param(case, contextlib.nullcontext, marks=pytest.mark.long, id=f"{name} on Beam")
    if "--timeout" not in case["call"]:
        yield pytest.param(case, eagerly, id=name)


@pytest.mark.parametrize(("case", "engine"), [run for case in CASES for run in runs(case)])
def test_case(f0, monkeypatch, case, engine):
    if "before" in case:  # these save files
        shutil.copytree(FOLDER / case["group"], case["group"])
    else:
        monkeypatch.chdir(FOLDER)
    with engine():
        for call in case.get("before", ()):
            f0.rows(*call)
        ran = f0(*case["call"], "--json")
    if "refusal" in case or (ran.status and "or_refusal" in case):
        assert ran.status == 2 and case.get("refusal", case.get("or_refusal")) in ran.err, ran
        return
    assert ran.status == 0 and case.get("stderr", "") in ran.err, ran
    rows = list(map(json.loads, ran.out.splitlines()))
    if "intersection" in case:
        assert [row["intersection"]["estimate"] for row in rows] == [case["intersection"]]
        return
    for row, truth in zip(rows, case["estimates"], strict=True) if "estimates" in case else ():
        printed = float(f"{truth:.10g}") if isinstance(truth, float) else truth
        assert row["exact"] and math.isclose(row["estimate"], printed, rel_tol=1e-12), rows
